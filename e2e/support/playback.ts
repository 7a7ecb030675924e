import { Parser } from "m3u8-parser";
import { setTimeout as sleep } from "node:timers/promises";
import { breachesIn } from "../../sidecar/media/testing/playlist-rules.ts";
import { Reloads } from "../../sidecar/media/testing/playlists.ts";
import { attempt, output } from "./tools.ts";

/** An edge in a cluster is beyond the audit of playlists, so each version that is read here is checked too. */
export async function playlistOf(http) {
  const parser = new Parser();
  const text = await (await fetch(`${http}/live.m3u8`)).text();
  const breaches = text.includes("#EXTINF") ? breachesIn(text) : [];
  if (breaches.length > 0) throw new Error(`${breaches.join("; ")}\n${text}`);
  parser.push(text);
  parser.end();
  return parser.manifest;
}

export async function bytesAt(url) {
  return Buffer.from(await (await fetch(url)).arrayBuffer());
}

/** Reloads a playlist until the test ends, and holds each copy to the rules. The result gives the segments so far, or throws the first breach. */
export function follow(url, onTestFinished) {
  const reloads = new Reloads();
  let [isOver, breach] = [false];
  onTestFinished(() => void (isOver = true));
  void (async () => {
    for (; !isOver && !breach; await sleep(250)) {
      const text = await fetch(url)
        .then((response) => response.ok && response.text())
        .catch(() => undefined);
      try {
        if (text) reloads.read(text);
      } catch (error) {
        breach = new Error(`${error.message}\n${text}`);
      }
    }
  })();
  return () => {
    if (breach) throw breach;
    return reloads.all;
  };
}

/** Decodes some video frames of a URL. Returns how many, and all that ffmpeg complained of. */
export async function decode(url, frames, inputOptions = []) {
  const args = [
    "-v",
    "error",
    "-xerror",
    ...inputOptions,
    "-i",
    url,
    "-frames:v",
    String(frames),
    "-progress",
    "-",
    "-f",
    "null",
    "-",
  ];
  const { code, stdout, stderr } = await attempt("ffmpeg", args, { timeout: 90_000 });
  return { code, errors: stderr, frames: Number([...stdout.matchAll(/^frame=(\d+)/gm)].at(-1)?.[1]) };
}

/** The codec and kind of the first video frame in some transport-stream bytes. */
export async function firstFrame(bytes) {
  const args = [
    "-v",
    "quiet",
    "-select_streams",
    "v",
    "-show_entries",
    "stream=codec_name:packet=flags",
    "-of",
    "json",
    "-",
  ];
  const { streams, packets } = JSON.parse(await output("ffprobe", args, { input: bytes }));
  return {
    codec: streams[0].codec_name,
    isKey: packets[0].flags.startsWith("K"),
    startsOnTables: bytes.readUInt16BE(1) === 0x4000,
  };
}
