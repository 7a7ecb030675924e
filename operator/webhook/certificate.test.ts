import { expect, test } from "vitest";
import { bundleFor, isGood, issue } from "./certificate.ts";

const HOST = "halocast-webhook.system.svc";
const NOW_MS = Date.UTC(2030, 0, 1);
const DAY_MS = 86_400_000;
const [old, fresh] = await Promise.all([issue(HOST, NOW_MS - 250 * DAY_MS), issue(HOST, NOW_MS)]);

test("a certificate is renewed in its last third, and when it is for another host, another key, or is damaged", () => {
  expect(isGood(fresh, HOST, NOW_MS + 240 * DAY_MS)).toBe(true);
  const bad = [old, { ...fresh, key: old.key }, { cert: "", key: "" }].map((one) => isGood(one, HOST, NOW_MS));
  expect([...bad, isGood(fresh, "other.svc", NOW_MS)]).toEqual([false, false, false, false]);
});

test("the certificate before stays trusted for ten minutes", () => {
  const both = bundleFor(fresh.cert, old.cert, NOW_MS);
  expect([both, bundleFor(fresh.cert, both, NOW_MS + 590_000)]).toEqual([fresh.cert + old.cert, both]);
  expect(bundleFor(fresh.cert, both, NOW_MS + 610_000)).toBe(fresh.cert);
});
