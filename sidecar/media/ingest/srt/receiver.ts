import { createSocket } from "node:dgram";
import { once } from "node:events";
import { freeUdpPort } from "../base/free-port.ts";
import { ORPHAN_SECONDS, runFfmpeg, type FfmpegJob } from "../session/ffmpeg.ts";
import type { Session } from "../session/session.ts";
import { widenBuffer } from "../base/receive-buffer.ts";
import { withStreamId } from "./handshake.ts";
import { KeyWrapper } from "./key-wrapper.ts";
import type { SrtOptions } from "../../../../common/source-url/srt-options.ts";

/** The part that ffmpeg plays in a call. */
type Mode = "caller" | "listener";

/** One SRT call, which an ffmpeg receives on loopback. The source relays its datagrams, and adds what is secret. */
export class SrtReceiver {
  readonly #options: SrtOptions;
  readonly #session: Session;
  readonly #wrapper: KeyWrapper | undefined;
  readonly #inner = createSocket("udp4").on("error", () => undefined);
  /** ffmpeg's port, once ffmpeg can be reached. The other end repeats its handshake until then. */
  #ffmpegPort: number | undefined;

  constructor(options: SrtOptions, session: Session) {
    this.#options = options;
    this.#session = session;
    this.#wrapper = options.passphrase === undefined ? undefined : new KeyWrapper(options.passphrase);
  }

  fromPeer(datagram: Buffer): void {
    this.#session.attempt(() => {
      if (this.#ffmpegPort === undefined) return;
      this.#wrapper?.rewrap(datagram, "peer");
      this.#inner.send(datagram, this.#ffmpegPort, "127.0.0.1", () => undefined);
    });
  }

  /** Plays the call into its session, and resolves with the reason why it has ended. */
  async run(mode: Mode, toPeer: (datagram: Buffer) => void): Promise<string> {
    const inner = this.#inner;
    const { streamid } = this.#options;
    const session = this.#session;
    inner.on("message", (datagram, { port }) =>
      session.attempt(() => {
        if (port !== (this.#ffmpegPort ??= port) || session.signal.aborted) return;
        this.#wrapper?.rewrap(datagram, "ffmpeg");
        toPeer(mode === "caller" && streamid !== undefined ? withStreamId(datagram, streamid) : datagram);
      }),
    );
    try {
      await once(inner.bind(0, "127.0.0.1"), "listening");
      widenBuffer(inner);
      const port = mode === "caller" ? inner.address().port : (this.#ffmpegPort = await freeUdpPort());
      const job = srtJob(mode, port, { ...this.#options, passphrase: this.#wrapper?.ffmpegPassphrase });
      return await runFfmpeg(job, session);
    } finally {
      this.#ffmpegPort = undefined;
      inner.close();
    }
  }
}

/** The ffmpeg job for a call. SRT carries MPEG-TS, so the bytes are copied as they are, with all programmes and cues. */
function srtJob(mode: Mode, port: number, { passphrase, pbkeylen, latency }: SrtOptions): FfmpegJob {
  const timeout = String(ORPHAN_SECONDS * 1e6);
  const options = { mode, timeout, listen_timeout: timeout, passphrase, pbkeylen, latency };
  const flags = Object.entries(options).flatMap(([name, value]) => (value === undefined ? [] : [`-${name}`, value]));
  const input = ["-protocol_whitelist", "srt", "-f", "data", ...flags, "-i", `srt://127.0.0.1:${port}`];
  return { args: [...input, "-map", "0", "-f", "data"] };
}
