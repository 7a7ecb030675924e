import { unescape } from "node:querystring";
import { joinAddress } from "../../../overlay/host-port.ts";
import type { Credentials } from "../credentials.ts";
import { InputError } from "../input-error.ts";
import type { SessionLocation } from "../source-url.ts";

/** ffmpeg gives up by itself after this long without a peer, so it ends even if the source is killed outright. */
const ORPHAN_SECONDS = 20;

const PROTOCOLS = { srt: "srt", rtmp: "rtmp,tcp", rtsp: "rtsp,tcp,rtp,udp" };

/** All that an SRT URL can set, and the form of each. */
const SRT_OPTIONS = {
  passphrase: { form: /^[\x20-\x7e]{10,64}$/, wanted: "10 to 64 ASCII characters" },
  pbkeylen: { form: /^(16|24|32)$/, wanted: "16, 24 or 32" },
  latency: { form: /^\d{1,8}$/, wanted: "a number of microseconds, like 200000" },
  streamid: { form: /^\P{Cc}{1,512}$/u, wanted: "1 to 512 characters" },
};

/** RTSP's first frame has no timestamps, which the muxer refuses, and it is the keyframe. */
const STAMP_FIRST_FRAME = String.raw`setts=pts=if(eq(PTS\,NOPTS)\,PREV_OUTPTS*not(eq(N\,0))\,PTS):dts=if(eq(DTS\,NOPTS)\,0\,DTS)`;

/**
 * The arguments for an ffmpeg that copies a stream to its standard output as MPEG-TS. It calls the location, or with
 * `privatePort` it listens there on loopback. No option's name comes from the user, and the input is one argument that
 * begins with a fixed scheme.
 */
export function ffmpegArguments(location: SessionLocation, credentials: Credentials, privatePort?: number): string[] {
  const { kind } = location;
  const listens = privatePort !== undefined;
  const input = listens
    ? `${kind}://127.0.0.1:${privatePort}${listenPath(location, credentials)}`
    : calledUrl(location, credentials);
  return [
    ...["-nostdin", "-hide_banner", "-loglevel", "warning", "-protocol_whitelist", PROTOCOLS[kind]],
    ...inputOptions(location, credentials, listens),
    ...["-i", input],
    ...outputOptions(kind),
    ...["-c", "copy", "-flush_packets", "1", "pipe:1"],
  ];
}

/** Whether a publisher must give the right RTMP stream key, or RTSP path. */
export function checksKey(location: SessionLocation, credentials: Credentials): boolean {
  if (location.kind === "srt") return false;
  const depth = pathOf(location, credentials).split("/").filter(Boolean).length;
  return location.kind === "rtmp" ? depth >= 2 || credentials.streamKey !== undefined : depth >= 1;
}

/** Whether a listener keeps strangers out. */
export function isGuarded(location: SessionLocation, credentials: Credentials): boolean {
  if (location.kind !== "srt") return checksKey(location, credentials);
  return credentials.passphrase !== undefined || location.options.has("passphrase");
}

function inputOptions(location: SessionLocation, credentials: Credentials, listens: boolean): string[] {
  const [seconds, microseconds] = [`${ORPHAN_SECONDS}`, `${ORPHAN_SECONDS * 1e6}`];
  // Left to itself, ffmpeg holds a stream back for up to 90 s while it looks for more tracks.
  const quickStart = ["-analyzeduration", "1500000", "-fpsprobesize", "0"];
  switch (location.kind) {
    case "srt": {
      const mode = listens ? ["-mode", "listener", "-listen_timeout", microseconds] : ["-mode", "caller"];
      return ["-f", "data", ...mode, "-timeout", microseconds, ...srtOptions(location, credentials)];
    }
    case "rtmp": {
      const mode = listens ? ["-listen", "1", "-timeout", seconds] : [];
      return ["-f", "flv", ...quickStart, ...mode, "-rw_timeout", microseconds];
    }
    case "rtsp": {
      const mode = listens ? ["-rtsp_flags", "listen", "-listen_timeout", seconds] : ["-rtsp_flags", "prefer_tcp"];
      return ["-f", "rtsp", ...quickStart, ...mode, "-timeout", microseconds];
    }
  }
}

/** SRT carries MPEG-TS already, so its bytes are passed on as they are, with all of its programmes and cues. */
function outputOptions(kind: SessionLocation["kind"]): string[] {
  if (kind === "srt") return ["-map", "0", "-f", "data"];
  // RTSP keeps the usual delay, whose longer runs of audio smooth over the uneven timestamps at its start.
  const timing = kind === "rtsp" ? ["-bsf:v", STAMP_FIRST_FRAME] : ["-muxdelay", "0.2"];
  return ["-map", "0:v?", "-map", "0:a?", ...timing, "-max_interleave_delta", "200000", "-f", "mpegts"];
}

function srtOptions({ options }: SessionLocation, { passphrase }: Credentials): string[] {
  return Object.entries(SRT_OPTIONS).flatMap(([name, { form, wanted }]) => {
    const value = (name === "passphrase" ? passphrase : undefined) ?? options.get(name);
    if (value === undefined) return [];
    if (!form.test(value)) throw new InputError(`the SRT ${name} must be ${wanted}.`);
    // Plain -streamid is another option of ffmpeg's.
    return [name === "streamid" ? "-srt_streamid" : `-${name}`, value];
  });
}

function pathOf({ url }: SessionLocation, { streamKey }: Credentials): string {
  if (streamKey === undefined) return url.pathname;
  if (!/^[\x21-\x7e]{1,120}$/.test(streamKey))
    throw new InputError("the streamKey must be 1 to 120 ASCII characters, with no spaces.");
  return `${url.pathname.replace(/\/$/, "") || "/live"}/${streamKey}`;
}

function listenPath(location: SessionLocation, credentials: Credentials): string {
  if (location.kind === "srt") return "";
  return checksKey(location, credentials) ? pathOf(location, credentials) : "/live/any";
}

function calledUrl(location: SessionLocation, credentials: Credentials): string {
  const { kind, host, port, url } = location;
  const address = joinAddress(host, port);
  if (kind === "srt") return `srt://${address}`;
  const { username = unescape(url.username), password = unescape(url.password) } = credentials;
  const user = username ? `${encodeURIComponent(username)}:${encodeURIComponent(password)}@` : "";
  return `${kind}://${user}${address}${pathOf(location, credentials)}${url.search}`;
}
