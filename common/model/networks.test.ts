import { expect, test } from "vitest";
import { NetworkTable, parseNetwork } from "./networks.ts";

test("every spelling of a network has one key", () => {
  const keys = (...texts) => new Set(texts.map((text) => parseNetwork(text).key)).size;
  expect(keys("10.20.0.0/16", "10.20.3.4/16", "::ffff:10.20.0.0/112")).toBe(1);
  expect(keys("2001:DB8::/32", "2001:db8:0:0:0:0:0:1/32")).toBe(1);
  expect(keys("10.0.0.1", "10.0.0.1/32")).toBe(1);
  expect(keys("10.20.0.0/16", "10.20.0.0/17", "10.21.0.0/16")).toBe(3);
});

test.for(["", "10.0.0/8", "10.0.0.256", "010.0.0.1", "10.0.0.0/33", "::/129", "1::2::3", "fe80::1%eth0", "a/8", "::/"])(
  "%j is no network",
  (text) => expect(parseNetwork(text)).toBeUndefined(),
);

test("the most specific network wins, in either family", () => {
  const table = new NetworkTable(
    Object.entries({ "10.0.0.0/8": "wan", "10.20.0.0/16": "leeds", "0.0.0.0/0": "v4", "2001:db8::/48": "york" }),
  );
  const hosts = ["10.20.255.255", "::ffff:10.20.0.1", "10.21.0.0", "8.8.8.8", "2001:db8::9", "2001:db9::", "unknown"];
  expect(hosts.map((host) => table.find(host))).toEqual(["leeds", "leeds", "wan", "v4", "york", undefined, undefined]);
});
