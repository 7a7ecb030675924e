import { setImmediate as turn } from "node:timers/promises";
import { expect, test } from "vitest";
import { split } from "../../testing/streams.ts";
import { checkOpening, correctAnswers } from "./opening.ts";

const request = (method, path, headers = "", body = "") =>
  `${method} rtsp://host:8554${path} RTSP/1.0\r\nCSeq: 1\r\n${headers}\r\n${body}`;
const OPTIONS = request("OPTIONS", "");
const publishing = (path, mode) =>
  OPTIONS +
  request("ANNOUNCE", path, "Content-Length: 7\r\n", "v=0\r\n\r\n") +
  request("SETUP", `${path}/0`, `Transport: RTP/AVP/TCP;mode=${mode}\r\n`) +
  request("RECORD", path) +
  "$\0\0\x0c;mode=RECORD";

async function pass(text, partBytes) {
  const result = { passed: "" };
  const gate = checkOpening(
    (path) => path === "/key",
    (cause) => (result.cause = cause),
  );
  gate.on("data", (chunk) => (result.passed += chunk.toString("latin1")));
  for (const part of split(Buffer.from(text, "latin1"), partBytes)) gate.write(part);
  await turn();
  return result;
}

test.each([1, 7, 5000])(
  "in writes of %i bytes, only a publisher with the key reaches ffmpeg, in words that it knows",
  async (bytes) => {
    for (const mode of ["record", "RECORD", '"RECORD"'])
      expect(await pass(publishing("/key", mode), bytes)).toEqual({ passed: publishing("/key", "record") });
    for (const text of [publishing("/other", "record"), OPTIONS + request("RECORD", "/key")])
      expect(await pass(text, bytes)).toEqual({ passed: OPTIONS, cause: "its stream key or path is wrong" });
  },
);

test("an opening without end is refused", async () => {
  expect((await pass("O".repeat(65_537), 5000)).cause).toMatch(/not a stream/);
});

test("ffmpeg 5's answer to SETUP gets the RFC's mode", () => {
  const answer = (mode) => `RTSP/1.0 200 OK\r\nTransport: RTP/AVP/TCP;unicast;mode=${mode};interleaved=0-1\r\n\r\n`;
  expect(String(correctAnswers().end(answer("receive")).read())).toBe(answer("record"));
});
