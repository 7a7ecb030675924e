// Other tests expect these checkers to find nothing. Here each is shown a fault.
import { expect, onTestFinished, test } from "vitest";
import { mediaPlaylist, Origin } from "../../sidecar/media/testing/origin.ts";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { expectNotLogged } from "../support/absence.ts";
import { decode, follow } from "../support/playback.ts";
import { scratchFile } from "../support/scratch.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";

test("ffmpeg complains of a stream that lacks one block", async (context) => {
  need(context, "ffmpeg");
  const holed = Buffer.concat([SAMPLE.subarray(0, 188 * 20), SAMPLE.subarray(188 * 27)]);
  expect(await decode(scratchFile("whole.ts", SAMPLE), 50)).toEqual({ code: 0, errors: "", frames: 50 });
  expect((await decode(scratchFile("holed.ts", holed), 50)).errors).not.toBe("");
});

test("a playlist that is followed is caught going back", async () => {
  const origin = await Origin.start(onTestFinished);
  origin.files.set("/live.m3u8", mediaPlaylist(["5.ts"], { first: 5, seconds: 1 }));
  const segments = follow(origin.url("/live.m3u8"), onTestFinished);
  await until("the first copy", () => segments().length === 1);
  origin.files.set("/live.m3u8", mediaPlaylist(["4.ts"], { first: 4, seconds: 1 }));
  await expect(until("the breach", () => segments().length === 0)).rejects.toThrow("#EXT-X-MEDIA-SEQUENCE:4");
});

test("a log is not cleared of a phrase that it has, or that the product never writes", () => {
  expectNotLogged("joined the channel", "blacklisted an edge");
  expect(() => expectNotLogged("source: blacklisted an edge", "blacklisted an edge")).toThrow();
  expect(() => expectNotLogged("joined the channel", "blacklisted a hedge")).toThrow();
});
