import { expect, test } from "vitest";
import { inPool } from "../../operator/api/pooled-channel.ts";
import { channelWith } from "../../operator/controller/testing/operator.ts";
import { poolWith } from "../../operator/controller/testing/pool.ts";
import { poolTexts, withUploadShare } from "./pools.ts";

const pool = poolWith({ upload: "6M" });
const watched = (bitrate, viewing = {}) => ({
  channel: inPool(channelWith({ source: { bitrate, upload: "20M" }, edge: { pool: "shops" } }), pool),
  viewing,
});
const uploads = (all) => all.map((one) => withUploadShare(one, all).spec.edge.upload);

test("a pool's channels share an edge's upload by their rates, and a channel outside the pool keeps its own", () => {
  expect(uploads([watched("2M"), watched("4M"), { channel: channelWith(), viewing: {} }])).toEqual([2e6, 4e6, "3M"]);
});

test("a channel on demand counts for the others by how often it is watched", () => {
  const all = Array.from({ length: 21 }, () => watched("4M", { watchedShare: 0.1 }));
  expect(uploads(all)[0]).toBe(2e6);
});

test("a pool's sum has its registrar and its gateways", () => {
  const outside = { registrar: { host: "tv.example.com", port: 443 }, gateway: { replicas: 3 } };
  const channel = inPool(watched("2M").channel, poolWith({ outside, cost: { podPerHour: 0.5 } }));
  const planned = { sources: 1, portals: 0, angels: 0, helpers: 0, costPerHour: 1, costs: { withoutPeers: 9 } };
  expect(poolTexts([{ channel, viewing: {}, planned }])[0]).toMatch(/3 gateways[^]*3\.0+ an hour, of which .* 2\.0+/);
});
