import { execFile, spawn, type ChildProcess } from "node:child_process";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { codeOf, InputError } from "../../../../common/source-url/input-error.ts";
import { CAUSES } from "./causes.ts";
import { PARTING_MS, type Session } from "./session.ts";

/** ffmpeg gives up by itself after this long unconnected, so it ends even if the source is killed outright. */
export const ORPHAN_SECONDS = 20;

/** The oldest usable versions: in ffmpeg 4, RTSP's `timeout` means "listen". A git build states only libavformat's. */
const OLDEST = { ffmpeg: 5, libavformat: 59 };
const WRONG_PASSPHRASE = "the two ends do not have the same passphrase";

/** The cause for each line that ffmpeg may log; the first match wins. ffmpeg's own words would show the URL's password. */
const LOGGED_CAUSES: [RegExp, string][] = [
  [/BADSECRET|Incorrect passphrase|Password required|UNSECURE/i, WRONG_PASSPHRASE],
  [/Connection refused/, CAUSES.refused],
  [/Address already in use/, "ffmpeg's port was taken"],
  [/resolve hostname/, CAUSES.noSuchHost],
  [/\b40[13] |authentication|authorization/i, CAUSES.wrongCredentials],
  [/\b404 |No such stream|NotFound/i, CAUSES.noSuchStream],
  [/codec .* (not implemented|not supported)|Unsupported codec/i, "ffmpeg cannot copy its codec. Send H.264 and AAC"],
  [/method \w+ failed|reject/i, CAUSES.requestRefused],
  [/Connection to srt:.* failed|timed out|unreachable|No route/i, CAUSES.noAnswer],
  [/Invalid data|handshake|does not contain any stream/i, CAUSES.wrongProtocol],
];

/** How to run an ffmpeg that copies one stream. */
export interface FfmpegJob {
  /** The arguments up to the output's name. Every process on the node can read them, so no credential goes here. */
  readonly args: readonly string[];
  /** What ffmpeg reads from its standard input. */
  readonly input?: string;
  /** Changes what ffmpeg writes, and says what viewers miss in it. */
  readonly filter?: { push(chunk: Buffer): Buffer; readonly flaw: string | undefined };
}

/** Runs ffmpeg, without a shell, and passes what it writes to a session. Resolves with the reason why it has ended. */
export function runFfmpeg({ args, input, filter }: FfmpegJob, session: Session): Promise<string> {
  const quiet = ["-nostdin", "-hide_banner", "-loglevel", "warning"];
  // Without descriptors to spare, the child has no pipes.
  const child: ChildProcess = spawn("ffmpeg", [...quiet, ...args, "-c", "copy", "-flush_packets", "1", "pipe:1"], {
    env: environment(),
    windowsHide: true,
  });
  let cause: string | undefined;
  let hasStreamed = false;
  child.on("error", (error) => (cause = `ffmpeg cannot be started (${codeOf(error)})`));
  session.onEnd(() => child.kill("SIGKILL"));
  child.stdin?.on("error", () => undefined).end(input);
  child.stdout?.on("data", (chunk: Buffer) => {
    hasStreamed = true;
    session.attempt(() => session.data(filter?.push(chunk) ?? chunk, filter?.flaw));
  });
  const log = child.stderr && createInterface(child.stderr);
  log?.on("line", (line) => {
    if (hasStreamed || cause) return;
    cause = LOGGED_CAUSES.find(([pattern]) => pattern.test(line))?.[1];
    // An SRT listener would go on waiting for another caller.
    if (cause === WRONG_PASSPHRASE) setTimeout(() => child.kill("SIGKILL"), PARTING_MS).unref();
  });
  return new Promise((resolve) =>
    child.on("close", (code, signal) => {
      const unexplained = `there was no stream, and ffmpeg ended with ${signal ?? `exit code ${code}`}`;
      resolve(hasStreamed ? CAUSES.ended : (cause ?? unexplained));
    }),
  );
}

/** Throws if ffmpeg is missing or unfit, so that the status says so before an encoder first connects. */
export async function needFfmpeg(scheme: string): Promise<void> {
  const unfit = (fault: string): InputError =>
    new InputError(
      `${scheme}: needs ffmpeg, ${fault}. Install ffmpeg ${OLDEST.ffmpeg} or later; no restart is needed.`,
    );
  const ask = async (option: string): Promise<string> => {
    try {
      return (await promisify(execFile)("ffmpeg", ["-hide_banner", option], { env: environment(), timeout: 30_000 }))
        .stdout;
    } catch (error) {
      throw unfit(codeOf(error) === "ENOENT" ? "which is not on the PATH" : "which does not run");
    }
  };
  const versions = await ask("-version");
  const [, release = ""] = /^ffmpeg version n?(\d+\.[\d.]*\d)/.exec(versions) ?? [];
  const [, library = ""] = /^libavformat +(\d+)/m.exec(versions) ?? [];
  if (parseInt(release) < OLDEST.ffmpeg || parseInt(library) < OLDEST.libavformat)
    throw unfit(`and the one on the PATH is too old${release && ` (version ${release})`}`);
  if (scheme === "srt" && !/^\s*srt$/m.test(await ask("-protocols")))
    throw new InputError("srt: needs an ffmpeg that was built with libsrt, and the one on the PATH was not.");
}

/** ffmpeg's environment, without the channel's key or a proxy's password, because ffmpeg reads what strangers send. */
function environment(): NodeJS.ProcessEnv {
  const secret = /^(HALOCAST|AWS)_|^FFREPORT$|_proxy$/i;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !secret.test(name)));
}
