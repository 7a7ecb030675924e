import { bytesAt } from "./playback.ts";
import { attempt } from "./tools.ts";

/** The names of the segments in a track's playlist of the whole window. */
export async function rewindNames(http, track = 0) {
  return String(await bytesAt(`${http}/rewind-${track}.m3u8`)).match(/(?<=^segments\/).*/gm) ?? [];
}

/** Has ffprobe read some video frames from the beginning of a window. */
export async function probeFromStart(url, frames) {
  const select = ["-select_streams", "v:0", "-read_intervals", `%+#${frames}`, "-show_entries", "packet=dts"];
  // ffmpeg logs an error when it cannot reuse its connection after the portal's redirect, and then opens another.
  const args = ["-v", "error", "-http_persistent", "0", "-live_start_index", "0", ...select, "-of", "json", url];
  const { stdout, stderr } = await attempt("ffprobe", args, { timeout: 90_000 });
  const times = (JSON.parse(stdout).packets ?? []).flatMap(({ dts }) => dts ?? []);
  const isInOrder = times.every((time, index) => index === 0 || time > times[index - 1]);
  return { frames: JSON.parse(stdout).packets?.length, errors: stderr, isInOrder };
}
