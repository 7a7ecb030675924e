import Hls from "hls.js";
import { EventEmitter } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { bufferControllerForMpegAudio } from "./sound.ts";

test.for([
  ["audio/mpeg", [4.01, 4.25]],
  ["audio/mp4", [-1.4, -1.4]],
])("the parts of %s are appended at the offsets %j", ([container, expected]) => {
  const offsets = [];
  const buffer = { timestampOffset: 0, appendBuffer: () => offsets.push(buffer.timestampOffset) };
  /** As hls.js does for a stream whose timestamps begin at 1.4 s, this sets the offset and appends at once. */
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class -- The code under test extends it.
  class Usual {
    constructor(hls) {
      hls.on(Hls.Events.BUFFER_APPENDING, (_event, { data }) => {
        buffer.timestampOffset = -1.4;
        buffer.appendBuffer(data);
      });
    }
  }
  vi.stubGlobal("Hls", { Events: Hls.Events, DefaultConfig: { bufferController: Usual } });
  onTestFinished(() => vi.unstubAllGlobals());
  const hls = new EventEmitter();
  new (bufferControllerForMpegAudio())(hls);
  hls.emit(Hls.Events.BUFFER_CREATED, "", { tracks: { audio: { id: "main", container, buffer } } });
  for (const startPTS of [4.01, 4.25]) {
    const part = { elementaryStreams: { audio: { startPTS } } };
    hls.emit(Hls.Events.BUFFER_APPENDING, "", { type: "audio", data: new Uint8Array(), part });
  }
  expect(offsets).toEqual(expected);
});
