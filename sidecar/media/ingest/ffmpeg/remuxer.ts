import { execFile, spawn, type ChildProcess } from "node:child_process";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { codeOf, InputError } from "../input-error.ts";
import type { SessionLocation } from "../source-url.ts";

/** How long a peer may take over its first bytes of stream, and then how long it may pause. */
const PATIENCE_MS = { first: 10_000, next: 5000 };

/** Time for a caller to hear why it is refused. */
const PARTING_MS = 300;

const WRONG_PASSPHRASE = "the two ends do not have the same passphrase";
export const REFUSED = "the connection was refused";
export const NO_ANSWER = "it does not answer";
export const WRONG_KEY = "its stream key or path is wrong";

/** ffmpeg's own words repeat the URL with its password, so only these are passed on. The first that matches is it. */
const CAUSES: [RegExp, string][] = [
  [/BADSECRET|Incorrect passphrase|Password required|UNSECURE/i, WRONG_PASSPHRASE],
  [/Connection refused/, REFUSED],
  [/^rt\w+:.*Address already in use/, "ffmpeg's port was taken"],
  [/resolve hostname/, "there is no such host"],
  [/\b40[13] |authentication|authorization/i, "the credentials were refused"],
  [/\b404 |No such stream|NotFound/i, "the server has no such stream"],
  [/codec .* (not implemented|not supported)|Unsupported codec/i, "ffmpeg cannot copy its codec. Send H.264 and AAC"],
  [/Connection to srt:.* failed|timed out|unreachable|No route/i, NO_ANSWER],
  [/Server error|method \w+ failed|rejected/i, "the request was refused"],
  [/Invalid data|handshake|does not contain any stream/i, "what it sent is not a stream in this protocol"],
];

export interface RemuxerEvents {
  data(chunk: Buffer): void;
  /** Comes once, also after `stop`. */
  ended(cause: string): void;
}

/** One ffmpeg, for one connection. It is stopped when its stream stalls. */
export class Remuxer {
  /** A track that ffmpeg could only copy as data, which no player knows. */
  flaw: string | undefined;
  readonly #child: ChildProcess;
  #timer: NodeJS.Timeout | undefined;
  #cause: string | undefined;
  #isStopped = false;
  #hasStreamed = false;

  constructor(args: readonly string[], checksKey: boolean, events: RemuxerEvents) {
    // Without descriptors to spare, the child has no pipes.
    const child: ChildProcess = spawn("ffmpeg", args, {
      stdio: ["ignore", "pipe", "pipe"],
      env: environment(),
      windowsHide: true,
    });
    this.#child = child;
    this.#stopAfter(PATIENCE_MS.first, `it sent no stream for ${PATIENCE_MS.first / 1000} s`);
    child.stdout?.on("data", (chunk: Buffer) => {
      if (this.#isStopped) return;
      this.#noteData();
      events.data(chunk);
    });
    const log = child.stderr && createInterface(child.stderr);
    log?.on("line", (line) => {
      // ffmpeg only warns of a wrong key, well before it has read enough to write anything.
      if (checksKey && /Unexpected stream|Path .* differs from expected/.test(line)) this.stop(WRONG_KEY);
      if (!this.#hasStreamed) this.#cause ??= CAUSES.find(([pattern]) => pattern.test(line))?.[1];
      if (this.#cause === WRONG_PASSPHRASE) this.#stopAfter(PARTING_MS, WRONG_PASSPHRASE);
      // Most cameras send G.711, and most of their viewers do not miss it.
      const [, codec] = /codec (?!pcm_)(\w{1,20}), is muxed as a private data stream/.exec(line) ?? [];
      if (codec) this.flaw = `a track is ${codec}, which players cannot take from MPEG-TS. Send H.264 and AAC.`;
    });
    child.on("error", (error) => (this.#cause = `ffmpeg cannot be started (${codeOf(error)})`));
    child.on("close", (code, signal) => {
      clearTimeout(this.#timer);
      const unexplained = `there was no stream, and ffmpeg ended with ${signal ?? `exit code ${code}`}`;
      events.ended(this.#cause ?? (this.#hasStreamed ? "the stream ended" : unexplained));
    });
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  stop(cause: string): void {
    this.#isStopped = true;
    this.#cause ??= cause;
    this.#child.kill("SIGKILL");
  }

  #stopAfter(waitMs: number, cause: string): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.stop(cause), waitMs);
  }

  #noteData(): void {
    if (this.#hasStreamed) return void this.#timer?.refresh();
    this.#hasStreamed = true;
    this.#cause = undefined;
    this.#stopAfter(PATIENCE_MS.next, `it sent nothing for ${PATIENCE_MS.next / 1000} s`);
  }
}

/** Says so at once if ffmpeg is missing, not when the encoder first connects. */
export async function needFfmpeg(kind: SessionLocation["kind"]): Promise<void> {
  const { stdout } = await promisify(execFile)("ffmpeg", ["-hide_banner", "-protocols"], { env: environment() }).catch(
    (error: unknown) => {
      const fault = codeOf(error) === "ENOENT" ? "is not on the PATH" : "does not run";
      throw new InputError(`${kind}: needs ffmpeg, which ${fault}. Install ffmpeg 5 or later; no restart is needed.`);
    },
  );
  if (kind === "srt" && !/^\s*srt$/m.test(stdout))
    throw new InputError("srt: needs an ffmpeg that was built with libsrt, and the one on the PATH was not.");
}

/** ffmpeg reads what strangers send, so it does not get the channel's key. */
function environment(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(HALOCAST|AWS)_|^FFREPORT$/.test(name)));
}
