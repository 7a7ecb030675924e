import { loginFor, type Credentials } from "../base/credentials.ts";
import { ORPHAN_SECONDS, type FfmpegJob } from "../session/ffmpeg.ts";
import { pathOf } from "../session/stream-key.ts";
import type { SessionLocation } from "../../../../common/source-url/source-url.ts";
import { TrackFilter } from "./track-filter.ts";

const PROTOCOLS = ["-protocol_whitelist", "pipe,rtsp,tcp,rtp,udp"];

/** The input options of ffmpeg, which would otherwise hold a stream back for up to 90 s to look for more tracks. */
const INPUT_OPTIONS = { analyzeduration: 1_500_000, fpsprobesize: 0, timeout: ORPHAN_SECONDS * 1e6 };

/** A filter that gives timestamps to RTSP's first frame. That is the keyframe, and the muxer refuses it without them. */
const STAMP_FIRST_FRAME = String.raw`setts=pts=if(eq(PTS\,NOPTS)\,PREV_OUTPTS*not(eq(N\,0))\,PTS):dts=if(eq(DTS\,NOPTS)\,0\,DTS)`;

const OUTPUT = [
  ...["-map", "0:v?", "-map", "0:a?", "-bsf:v", STAMP_FIRST_FRAME],
  ...["-max_interleave_delta", "200000", "-f", "mpegts"],
];

/** An ffmpeg that takes one publisher on a loopback port. It takes any path, so it need not know the key. */
export function listeningJob(port: number): FfmpegJob {
  const options = { ...INPUT_OPTIONS, rtsp_flags: "listen", listen_timeout: ORPHAN_SECONDS };
  const flags = Object.entries(options).flatMap(([name, value]) => [`-${name}`, String(value)]);
  return {
    args: [...PROTOCOLS, "-f", "rtsp", ...flags, "-i", `rtsp://127.0.0.1:${port}/stream`, ...OUTPUT],
    filter: new TrackFilter(),
  };
}

/**
 * An ffmpeg that calls a server at an address, which for TLS is that of a tunnel. The URL holds the credentials, so
 * it goes to the standard input, as a script for ffmpeg's concat demuxer.
 */
export function callingJob(location: SessionLocation, credentials: Credentials, address: string): FfmpegJob {
  const { url, isTls } = location;
  const { username, password } = loginFor(url, credentials);
  const user = username ? `${encodeURIComponent(username)}:${encodeURIComponent(password)}@` : "";
  const called = `rtsp://${user}${address}${pathOf(location, credentials)}${url.search}`;
  // Media over UDP would go past the tunnel.
  const options = { ...INPUT_OPTIONS, ...(isTls ? { rtsp_transport: "tcp" } : { rtsp_flags: "prefer_tcp" }) };
  const script = [
    `file '${called.replaceAll("'", String.raw`'\''`)}'`,
    ...Object.entries(options).map(([name, value]) => `option ${name} ${value}`),
  ];
  const concat = ["-f", "concat", "-safe", "0", "-analyzeduration", "1", "-fpsprobesize", "0", "-i", "pipe:0"];
  return { args: [...PROTOCOLS, ...concat, ...OUTPUT], input: `${script.join("\n")}\n`, filter: new TrackFilter() };
}
