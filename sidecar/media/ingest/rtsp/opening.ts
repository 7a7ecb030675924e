import { Transform, type TransformCallback } from "node:stream";
import { guarded } from "../../../../common/source-url/input-error.ts";
import { causeOf, CAUSES } from "../session/causes.ts";
import type { KeyCheck } from "../session/stream-key.ts";

/** The most that a publisher may send before its stream. */
const MAX_OPENING_BYTES = 64 * 1024;
const REQUEST_HEAD = /^(\S+) (\S+) RTSP\/1\.0\r?\n(?:[^\r\n]+\r?\n)*\r?\n/;

/**
 * Passes a publisher's bytes on to ffmpeg, and reads its requests up to RECORD (RFC 2326, section 10). Until one has
 * announced the right path, only OPTIONS passes, so ffmpeg is told of no stream that lacks the key.
 */
export function checkOpening(isKey: KeyCheck | undefined, refuse: (cause: string) => void): Transform {
  let pending = "";
  let openingBytes = 0;
  let hasKey = isKey === undefined;
  let isRecording = false;
  const read = (chunk: Buffer, _encoding: string, done: TransformCallback): void => {
    if (isRecording) return done(null, chunk);
    pending += chunk.toString("latin1");
    for (let match; !isRecording && (match = REQUEST_HEAD.exec(pending));) {
      const [head, method, uri = ""] = match;
      hasKey ||= method === "ANNOUNCE" && isKey?.(uri.replace(/^\w+:\/\/[^/]*/, "")) === true;
      if (!hasKey && method !== "OPTIONS") return refuse(CAUSES.wrongKey);
      const end = head.length + Number(/^content-length: *(\d+)/im.exec(head)?.[1] ?? 0);
      if (pending.length < end) break;
      // ffmpeg 5 knows the mode only in lower case and without quotes. GStreamer writes it as the RFC does.
      const request = head.replace(/;mode="?record"?/gi, ";mode=record") + pending.slice(head.length, end);
      gate.push(Buffer.from(request, "latin1"));
      pending = pending.slice(end);
      openingBytes += end;
      isRecording = method === "RECORD";
    }
    if (isRecording) return done(null, Buffer.from(pending, "latin1"));
    if (openingBytes + pending.length > MAX_OPENING_BYTES) return refuse(CAUSES.wrongProtocol);
    done();
  };
  const gate = new Transform({ transform: guarded(read, (error) => refuse(causeOf(error))) });
  return gate;
}

/**
 * Passes ffmpeg's answers on to a publisher. ffmpeg 5 confirms a track with a mode that the RFC does not have, and
 * GStreamer then sends nothing. The mode is corrected in whole answers only, which is how loopback delivers them.
 */
export function correctAnswers(): Transform {
  return new Transform({
    transform(chunk: Buffer, _encoding, done) {
      const text = chunk.toString("latin1");
      if (!text.startsWith("RTSP/")) return done(null, chunk);
      done(null, Buffer.from(text.replace(";mode=receive", ";mode=record"), "latin1"));
    },
  });
}
