import { expect, test } from "vitest";
import { seededRandom } from "../../../../common/base/random.ts";
import { UploadShares } from "./upload-shares.ts";

function claims(count) {
  const [shares, told] = [new UploadShares(), []];
  return { told, all: Array.from({ length: count }, (_, index) => shares.claim((share) => told.push([index, share]))) };
}

test("swarms share the upload by their bitrates, and an idle one learns what it would get", () => {
  const [large, small, idle] = claims(3).all;
  large.setNeed(3e6);
  small.setNeed(1e6);
  idle.setNeed(4e6, false);
  expect([large.share, small.share, idle.share]).toEqual([0.75, 0.25, 0.5]);
  large.release();
  expect(small.share).toBe(1);
});

test("a bitrate that wavers moves no share, and one that drifts does", () => {
  const { all, told } = claims(2);
  for (const claim of all) claim.setNeed(2e6);
  told.length = 0;
  for (const bps of [2.2e6, 1.7e6, 2.4e6]) all[0].setNeed(bps);
  expect(told).toEqual([]);
  all[0].setNeed(2.6e6);
  expect(told.map(([index]) => index)).toEqual([0, 1]);
});

test("the shares in use never add up to more than 1, and waste under 1%", () => {
  const [random, { all }, inUse] = [seededRandom(1), claims(20), new Set()];
  for (let step = 0; step < 500; step++) {
    const [claim, isInUse] = [all[Math.floor(20 * random())], random() < 0.5];
    claim.setNeed(random() < 0.1 ? 0 : 1e7 * random(), isInUse);
    inUse[isInUse ? "add" : "delete"](claim);
    const sum = [...inUse].reduce((total, { share }) => total + share, 0);
    expect(inUse.size === 0 || (sum > 0.99 && sum <= 1)).toBe(true);
  }
});
