import Hls from "hls.js";
import { EventEmitter } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { placeMpegAudio } from "./sound.ts";

test.for([
  ["audio/mpeg", [4.01, 4.25]],
  ["audio/mp4", [-1.4, -1.4]],
])("the parts of %s are appended at the offsets %j", ([container, expected]) => {
  vi.stubGlobal("Hls", Hls);
  onTestFinished(() => vi.unstubAllGlobals());
  const hls = new EventEmitter();
  const offsets = [];
  const buffer = { timestampOffset: 0, appendBuffer: () => offsets.push(buffer.timestampOffset) };
  placeMpegAudio(hls);
  hls.emit(Hls.Events.BUFFER_CREATED, "", { tracks: { audio: { id: "main", container, buffer } } });
  for (const startPTS of [4.01, 4.25]) {
    const part = { elementaryStreams: { audio: { startPTS } } };
    hls.emit(Hls.Events.FRAG_LOADING, "", { frag: { type: "main" }, part });
    // This is the offset that hls.js sets for a stream whose timestamps begin at 1.4 s.
    buffer.timestampOffset = -1.4;
    buffer.appendBuffer(new Uint8Array());
  }
  expect(offsets).toEqual(expected);
});
