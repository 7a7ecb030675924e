import { Parser } from "m3u8-parser";
import { attempt, output } from "./tools.ts";

export async function playlistOf(http) {
  const parser = new Parser();
  parser.push(await (await fetch(`${http}/live.m3u8`)).text());
  parser.end();
  return parser.manifest;
}

/** Decodes some video frames of a URL. Returns how many, and all that ffmpeg complained of. */
export async function decode(url, frames) {
  const args = ["-v", "error", "-xerror", "-i", url, "-frames:v", String(frames), "-progress", "-", "-f", "null", "-"];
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
