import { guarded } from "../../../../common/source-url/input-error.ts";
import { RunningTimeout } from "../base/running-time.ts";
import { causeOf } from "./causes.ts";

/** How long the other end may take from connecting to its first picture or sound. */
const START_MS = 10_000;

/** The time that the other end is given to read why it is refused, before its connection is broken off. */
export const PARTING_MS = 300;

export interface SessionEvents {
  /** Takes bytes of the transport stream. `flaw` says what viewers will miss in them. */
  data(chunk: Buffer, flaw: string | undefined): void;
  /** Called once, when the session ends. The cause is a clause for the status, and never holds a credential. */
  ended(cause: string): void;
}

/** The stream of one RTMP, RTSP or SRT connection. It ends if the other end is slow to start, or pauses too long. */
export class Session {
  readonly #events: SessionEvents;
  readonly #longestPauseMs: number;
  readonly #ending = new AbortController();
  #timer: RunningTimeout;
  #hasStreamed = false;
  #flaw: string | undefined;

  constructor(longestPauseMs: number, events: SessionEvents) {
    this.#events = events;
    this.#longestPauseMs = longestPauseMs;
    this.#timer = this.#endAfter(START_MS, "no stream");
  }

  /** Aborts when the session ends. */
  get signal(): AbortSignal {
    return this.#ending.signal;
  }

  /** Releases a resource when the session ends, or at once if it has ended. */
  onEnd(release: () => void): void {
    if (this.signal.aborted) release();
    else this.signal.addEventListener("abort", release);
  }

  /** Passes bytes on. An empty chunk only gives the flaw, which explains a session in which no track can be carried. */
  data(chunk: Buffer, flaw: string | undefined): void {
    this.#flaw = flaw;
    if (this.signal.aborted || chunk.length === 0) return;
    if (this.#hasStreamed) {
      this.#timer.refresh();
    } else {
      this.#hasStreamed = true;
      this.#timer.cancel();
      this.#timer = this.#endAfter(this.#longestPauseMs, "nothing");
    }
    this.#events.data(chunk, flaw);
  }

  /** Does some work on what the other end has sent. An error in the work ends only this session. */
  attempt(work: () => void): void {
    guarded(work, (error) => this.end(causeOf(error)))();
  }

  /** Ends the session when its protocol has finished, with the cause or the error that the protocol gives. */
  endWith(outcome: Promise<string>): void {
    void outcome.catch(causeOf).then((cause) => this.end(cause));
  }

  end(cause: string): void {
    if (this.signal.aborted) return;
    this.#timer.cancel();
    this.#ending.abort();
    this.#events.ended(cause);
  }

  /** Ends the session when a silence has lasted this long. A flaw explains the silence better than its length does. */
  #endAfter(waitMs: number, sent: string): RunningTimeout {
    const silence = `it sent ${sent} for ${waitMs / 1000} s`;
    return new RunningTimeout(waitMs, () => this.end(this.#flaw?.replace(/\.$/, "") ?? silence));
  }
}
