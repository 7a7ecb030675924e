import { expect, test } from "vitest";
import { MAX_REVOKED } from "../../common/model/channel-limits.ts";
import { MAX_PATH_BYTES } from "../../common/model/file-limits.ts";
import { MAX_POOL_CHANNELS, MAX_POOL_DISTRIBUTIONS } from "../../common/model/pool.ts";
import { joinSettings, MAX_VARIABLE_BYTES, splitSettings } from "../../common/model/settings-parts.ts";
import { inPool } from "../api/pooled-channel.ts";
import { keysOf, poolKeysOf } from "../controller/channel-keys.ts";
import { channelWith } from "../controller/testing/operator.ts";
import { poolWith } from "../controller/testing/pool.ts";
import { environmentOf, podsOf } from "../runtimes/local/workloads.ts";
import { desiredStateOf } from "./desired-state.ts";
import { desiredPoolOf } from "./pool/desired-pool.ts";

const ROOT = { secret: "01".repeat(32), generation: 0 };
const platform = { image: "halocast:test" };
const many = (length, make) => Array.from({ length }, (_, index) => make(index));
const fullList = (letter) => many(MAX_REVOKED, (index) => `${index}`.padEnd(100, letter));
const host = many(4, () => "h".repeat(62)).join(".");
const sites = many(1000, (index) => ({ zone: "z".repeat(40), networks: [`2001:db8:${index}::/48`] }));
const fullPool = poolWith({ security: { revoked: fullList("p") }, outside: { registrar: { host, port: 443 } } });

async function channelObjects(spec, pool) {
  const channel = pool ? inPool(channelWith({ ...spec, edge: { pool: "shops" } }), pool) : channelWith(spec);
  return desiredStateOf({ channel, platform, keys: await keysOf(ROOT, channel) }).nonPodObjects;
}

const podOf = (objects, role) => podsOf(objects).find((pod) => pod.role === role);

/** The settings that a role's pod reads at its start. Linux must take each of its variables. */
function settingsAtStart(objects, role) {
  const environment = environmentOf(podOf(objects, role), objects, () => 1);
  for (const value of Object.values(environment))
    expect(Buffer.byteLength(value)).toBeLessThanOrEqual(MAX_VARIABLE_BYTES);
  return JSON.parse(joinSettings(environment, "variable"));
}

test.for([
  ["alone", undefined, MAX_REVOKED],
  ["in a pool", fullPool, 2 * MAX_REVOKED],
])("a source %s starts with all of the longest lists", async ([, pool, revocations]) => {
  const objects = await channelObjects({ portal: { sites }, security: { revoked: fullList("c") } }, pool);
  const { revoked, portal } = settingsAtStart(objects, "source");
  expect([revoked.length, portal.sites.length]).toEqual([revocations, sites.length]);
});

test("a full pool's registrar starts with all of its revocations, channels and distributions", async () => {
  const named = (index) => {
    const name = `c${index}`.padEnd(40, "c");
    return { name, uid: "u".repeat(36), registrar: `${name}-source.${"n".repeat(63)}.svc:7400` };
  };
  // JSON doubles the length of this path.
  const slate = { distribution: "d".repeat(63), path: `${'"'.repeat(203)}/`.repeat(6).slice(0, MAX_PATH_BYTES) };
  const channel = channelWith({ edge: { pool: "shops" }, playout: { slate } });
  const members = many(MAX_POOL_CHANNELS, (index) => ({ ...named(index), channel }));
  const transfers = many(MAX_POOL_DISTRIBUTIONS, (index) => ({ ...named(index), version: "v".repeat(64) }));
  const keys = await poolKeysOf(ROOT, fullPool);
  const { objects, settings } = desiredPoolOf({ pool: fullPool, platform, keys }, members, transfers);
  expect(settingsAtStart(objects, "registrar")).toEqual(settings);
});

test("a pool's revocations restart no source, and a lone channel's do not while its settings fit in one variable", async () => {
  const revisionOf = async (...args) => podOf(await channelObjects(...args), "source").revision;
  const spec = { security: { revoked: fullList("c") } };
  expect(await revisionOf(spec, fullPool)).toBe(await revisionOf({}, poolWith()));
  expect(await revisionOf(spec)).toBe(await revisionOf({}));
});

test("no part ends within a character, and settings that no parts can hold are refused", () => {
  const text = `"${"🎬".repeat(40_000)}"`;
  const parts = Object.values(splitSettings(text, "key")).map((part) => Buffer.from(part).toString());
  expect([parts.length, parts.join("") === text]).toEqual([2, true]);
  expect(() => splitSettings("x".repeat(4 * MAX_VARIABLE_BYTES + 1), "key")).toThrow("Shorten");
});
