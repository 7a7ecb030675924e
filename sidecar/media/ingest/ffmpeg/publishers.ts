import type { Credentials } from "../credentials.ts";
import { InputError } from "../input-error.ts";
import type { StreamSink } from "../sink.ts";
import type { SessionLocation } from "../source-url.ts";
import { checksKey, ffmpegArguments } from "./arguments.ts";
import { Remuxer, WRONG_KEY } from "./remuxer.ts";

/** Each has an ffmpeg. A further one takes the place of the oldest, so idle connections cannot lock the door. */
const MAX_CANDIDATES = 4;
/** A publisher that has paused for this long gives way to one that is sending. */
const GIVE_WAY_MS = 1000;
/** A newcomer's stream is held back this long, to see whether the one on the air is still there. */
const HOLD = { ms: 2000, bytes: 32 * 2 ** 20 };
/** ffmpeg warns of a wrong key on another pipe than the stream's, and this is time enough to have read it. */
const KEY_CHECK_MS = 100;
/** ffmpegs are started no faster than this, beyond a burst. */
const STARTS = { everyMs: 200, burst: 8 };

export interface Publisher {
  /** Its connection has ended. */
  stop(): void;
  /** It has named its stream, so ffmpeg has compared that with the key. */
  named(): void;
}

interface Session {
  readonly remuxer: Remuxer;
  held: { sinceMs: number; bytes: number; chunks: Buffer[] } | undefined;
  dataAtMs: number;
  namedAtMs: number;
}

/**
 * Decides who is on the air. ffmpeg takes one connection and then stops listening, so a half-open one would lock out
 * the encoder that reconnects. The source therefore holds the port, and gives each connection an ffmpeg of its own.
 */
export class Publishers {
  readonly #location: SessionLocation;
  readonly #credentials: Credentials;
  readonly #sink: StreamSink;
  readonly #candidates = new Set<Session>();
  #onAir: Session | undefined;
  #startsPaidUntilMs = 0;
  #isClosed = false;

  constructor(location: SessionLocation, credentials: Credentials, sink: StreamSink) {
    this.#location = location;
    this.#credentials = credentials;
    this.#sink = sink;
    // A bad option is reported now, not when an encoder first connects.
    ffmpegArguments(location, credentials, location.port);
  }

  listening(): void {
    this.#sink.listening();
  }

  /** Counts a start, if one is allowed now. */
  mayStart(): boolean {
    const nowMs = performance.now();
    const paidUntilMs = Math.max(nowMs, this.#startsPaidUntilMs) + STARTS.everyMs;
    if (paidUntilMs > nowMs + STARTS.burst * STARTS.everyMs) return false;
    this.#startsPaidUntilMs = paidUntilMs;
    return true;
  }

  /** Starts an ffmpeg that listens on a loopback port. `hangUp` is called when it has ended. */
  admit(privatePort: number, hangUp: (wasStopped: boolean) => void): Publisher {
    const args = ffmpegArguments(this.#location, this.#credentials, privatePort);
    const hasKey = checksKey(this.#location, this.#credentials);
    const remuxer: Remuxer = new Remuxer(args, hasKey, {
      data: (chunk) => this.#heard(session, chunk),
      ended: (cause) => {
        this.#ended(session, cause);
        hangUp(remuxer.isStopped);
      },
    });
    const session: Session = { remuxer, held: undefined, dataAtMs: 0, namedAtMs: hasKey ? Infinity : -Infinity };
    const [oldest] = this.#candidates;
    if (oldest && this.#candidates.size >= MAX_CANDIDATES) this.#refuse(oldest, "too many connect at once");
    this.#candidates.add(session);
    if (this.#isClosed) this.close();
    return {
      stop: () => remuxer.stop("its connection ended"),
      named: () => (session.namedAtMs = Math.min(session.namedAtMs, performance.now())),
    };
  }

  close(): void {
    this.#isClosed = true;
    for (const session of [...this.#candidates, this.#onAir]) session?.remuxer.stop("the source is stopping");
  }

  #heard(session: Session, chunk: Buffer): void {
    const nowMs = (session.dataAtMs = performance.now());
    if (session === this.#onAir) return this.#sink.data(chunk, session.remuxer.flaw);
    const held = (session.held ??= { sinceMs: nowMs, bytes: 0, chunks: [] });
    held.chunks.push(chunk);
    held.bytes += chunk.length;
    const isChecked = nowMs - session.namedAtMs >= KEY_CHECK_MS;
    if (isChecked && (!this.#onAir || nowMs - this.#onAir.dataAtMs >= GIVE_WAY_MS))
      return this.#putOnAir(session, held.chunks);
    if (nowMs - held.sinceMs > HOLD.ms || held.bytes > HOLD.bytes)
      this.#refuse(session, isChecked ? "another is on the air" : WRONG_KEY);
  }

  #putOnAir(session: Session, held: readonly Buffer[]): void {
    const replaced = this.#onAir;
    this.#onAir = session;
    this.#candidates.delete(session);
    session.held = undefined;
    if (replaced) {
      replaced.remuxer.stop("it gave way");
      this.#sink.interrupt();
    }
    for (const chunk of held) this.#sink.data(chunk);
  }

  #refuse(session: Session, cause: string): void {
    this.#ended(session, cause);
    session.remuxer.stop(cause);
  }

  #ended(session: Session, cause: string): void {
    if (this.#isClosed) return;
    if (this.#candidates.delete(session)) this.#sink.trouble(new InputError(`a publisher was turned away: ${cause}.`));
    if (session !== this.#onAir) return;
    this.#onAir = undefined;
    this.#sink.interrupt();
    this.#sink.trouble(new InputError(`the publisher is gone: ${cause}. Check the encoder.`));
  }
}
