import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { clip, send } from "./encoder.ts";
import { scratchFolder } from "./scratch.ts";

/** ffmpeg packaging two variants and their sound, live, as fMP4. Subtitles are made to match, and `ladder` is /main.m3u8. */
export async function packageLive(origin, ladder) {
  const folder = scratchFolder();
  const streams = ["-map", "0:v", "-map", "0:v", "-map", "0:a", "-var_stream_map", "v:0 v:1 a:0"];
  const hls = ["-hls_time", "1", "-hls_list_size", "10", "-hls_flags", "temp_file+program_date_time"];
  const names = ["-hls_segment_type", "fmp4", "-hls_segment_filename", `${folder}/%v-%d.m4s`, `${folder}/%v.m3u8`];
  const packager = send(await clip(), ...streams, "-f", "hls", ...hls, ...names);
  onTestFinished(packager.stop);
  const onDisk = (path) => (existsSync(join(folder, path)) ? readFileSync(join(folder, path)) : undefined);
  const clock = (seconds) => new Date(1000 * seconds).toISOString().slice(11, 23);
  const cue = (second) => `WEBVTT\n\n${clock(second)} --> ${clock(second + 1)}\nSecond ${second}\n`;
  origin.files.get = (path) => {
    if (path === "/main.m3u8") return ladder;
    if (path === "/text.m3u8")
      return onDisk("0.m3u8")
        ?.toString()
        .replace(/#EXT-X-MAP.*\n/, "")
        .replaceAll("m4s", "vtt");
    return path.endsWith(".vtt") ? cue(Number(/(\d+)\.vtt/.exec(path)[1])) : onDisk(path);
  };
  return {
    ...packager,
    files: () =>
      readdirSync(folder)
        .filter((name) => name.endsWith(".m4s"))
        .map(onDisk),
  };
}
