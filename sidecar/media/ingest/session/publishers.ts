import type { Socket } from "node:dgram";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import { InputError } from "../../../../common/source-url/input-error.ts";
import { runningMs, RunningTimeout } from "../base/running-time.ts";
import type { StreamSink } from "../base/sink.ts";
import { CAUSES } from "./causes.ts";
import { Session } from "./session.ts";

/** The most publishers that wait to go on the air. A further one replaces the oldest, so idle ones lock nobody out. */
const MAX_CANDIDATES = 4;
/** A publisher that has paused for this long gives way to one that is sending. */
const GIVE_WAY_MS = 1000;
/** The pause after which the status blames the publisher, and the pause after which the publisher is dropped. */
const PAUSE_MS = { reported: 2500, longest: 20_000 };
/** A new publisher's stream is held back this long, to see whether the publisher on the air is still there. */
const HOLD = { ms: 2000, bytes: 32 * 2 ** 20 };
/** The rate limit for new publishers. It bounds both the ffmpegs that are started and the keys that are guessed. */
const STARTS = { perSecond: 5, burst: 8 };

interface Held {
  readonly sinceMs: number;
  readonly chunks: Buffer[];
  bytes: number;
}

/**
 * Decides which of the publishers that have connected is on the air. The port stays open meanwhile,
 * because a half-open connection would otherwise lock out the encoder that reconnects.
 */
export class Publishers {
  readonly #sink: StreamSink;
  /** The publishers that are not on the air, each with what it has sent meanwhile. */
  readonly #candidates = new Map<Session, Held | undefined>();
  readonly #starts = new TokenBucket();
  #onAir: { session: Session; dataAtMs: number; pauseTimer: RunningTimeout } | undefined;
  #isClosed = false;

  constructor(sink: StreamSink) {
    this.#sink = sink;
  }

  /** Notes that the port is open. Over UDP, all publishers arrive at the one socket that is given. */
  listening(socket?: Socket): void {
    if (socket) this.#sink.receivesOn(socket);
    this.#sink.listening();
  }

  /** Returns the session for a new connection, or nothing if too many have come lately. */
  admit(): Session | undefined {
    if (this.#isClosed || !this.#starts.take(STARTS, performance.now())) return undefined;
    const session: Session = new Session(PAUSE_MS.longest, {
      data: (chunk, flaw) => this.#heard(session, chunk, flaw),
      ended: (cause) => this.#ended(session, cause),
    });
    const [oldest] = this.#candidates.keys();
    if (this.#candidates.size >= MAX_CANDIDATES) oldest?.end("too many connect at once");
    this.#candidates.set(session, undefined);
    return session;
  }

  close(): void {
    this.#isClosed = true;
    for (const session of [...this.#candidates.keys(), this.#onAir?.session]) session?.end(CAUSES.stopping);
  }

  #heard(session: Session, chunk: Buffer, flaw: string | undefined): void {
    const nowMs = runningMs();
    const onAir = this.#onAir;
    if (session === onAir?.session) {
      onAir.dataAtMs = nowMs;
      onAir.pauseTimer.refresh();
      return this.#sink.data(chunk, flaw);
    }
    const held = this.#candidates.get(session) ?? { sinceMs: nowMs, chunks: [], bytes: 0 };
    this.#candidates.set(session, held);
    held.chunks.push(chunk);
    held.bytes += chunk.length;
    if (!onAir || nowMs - onAir.dataAtMs >= GIVE_WAY_MS) {
      this.#putOnAir(session, nowMs);
      for (const one of held.chunks) this.#sink.data(one, flaw);
    } else if (nowMs - held.sinceMs > HOLD.ms || held.bytes > HOLD.bytes) {
      session.end("another is on the air");
    }
  }

  #putOnAir(session: Session, nowMs: number): void {
    this.#onAir?.session.end("it gave way to another");
    this.#candidates.delete(session);
    const paused = new InputError("the publisher is connected, but has stopped sending. Check the encoder.");
    const pauseTimer = new RunningTimeout(PAUSE_MS.reported, () => this.#sink.trouble(paused));
    this.#onAir = { session, dataAtMs: nowMs, pauseTimer };
  }

  #ended(session: Session, cause: string): void {
    const wasOnAir = session === this.#onAir?.session;
    this.#candidates.delete(session);
    if (wasOnAir) {
      this.#onAir?.pauseTimer.cancel();
      this.#onAir = undefined;
    }
    if (this.#isClosed) return;
    if (wasOnAir) this.#sink.interrupt();
    const message = wasOnAir
      ? `the publisher is gone: ${cause}. Check the encoder.`
      : `a publisher was turned away: ${cause}.`;
    this.#sink.trouble(new InputError(message));
  }
}
