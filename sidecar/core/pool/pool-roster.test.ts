import { expect, test } from "vitest";
import { played } from "../testing/roster.ts";
import { poolSettingsWith } from "../testing/settings.ts";
import { presentEdges } from "./pool-roster.ts";

const channels = ["news", "sport"].map((name) => ({ name, uid: "u", registrar: "a:1", outsideRegistrar: "" }));
const settings = poolSettingsWith({
  channels,
  uploadBps: 3e6,
  nodes: { sites: { n1: { zone: "york", uploadBps: 9e6 } } },
});

function member(id, heartbeat = {}, credential = {}) {
  const state = { version: "1.2.0", nat: "cone", plays: heartbeat.plays ?? [] };
  return {
    credential: { id, maxUses: 1, zone: "", invitedUntilMs: 0, ...credential },
    host: "192.0.2.1",
    heartbeat: { state, node: "n1", isLeaving: false, unjoined: [], ...heartbeat },
  };
}

test("a pod has its node's site, and an outside edge cannot claim one, nor a channel that the pool lacks", () => {
  const members = [member("pod", {}, { maxUses: 0 }), member("shop@t1", { plays: [played("made-up")] })];
  expect(presentEdges(members, settings)).toMatchObject([
    { zone: "york", node: "n1", uploadBps: 9e6, reported: { nat: "cluster" } },
    { zone: "", node: "", uploadBps: 3e6, reported: { nat: "cone", plays: [] } },
  ]);
});

test("an edge that cannot join a channel has no picture for it, unless most edges cannot", () => {
  const members = [["news", "sport"], ["sport"], ["sport"]].map((unjoined, index) => member(`e${index}`, { unjoined }));
  expect(presentEdges(members, settings).map(({ reported }) => reported.plays)).toMatchObject([
    [{ channel: "news", isPlaying: false }],
    [],
    [],
  ]);
});

test("an edge's own word on its upload counts only if that is measured, and only within the limit", () => {
  const auto = [7e6, Infinity, NaN].map((uploadBps) => member("auto", { uploadBps }, { isUploadAuto: true }));
  const listed = presentEdges([member("fixed", { uploadBps: 7e6 }), ...auto], settings);
  expect(listed.map(({ uploadBps }) => uploadBps)).toEqual([3e6, 7e6, 100e6, 1e6]);
});
