import { jittered } from "../delivery/jitter.ts";
import type { Choice } from "../portal-api.ts";

const REQUEST_LIMIT_MS = 10_000;
/** After a change for the worse, the page asks this soon, and then ever less often until it is back at its usual rate. */
const HURRIED = { firstMs: 1000, growth: 1.5 };
/** The longest wait of a page that has no answer, or that plays from the portal although its site has edges. */
const WANTING_MS = 10_000;
/** The wait after a refusal. It is asked again because a link may be not good yet. */
const REFUSED_MS = 30_000;

export interface ChoiceListener {
  onChoice(choice: Choice): void;
  /** Whether the viewer should have an edge, and has none. */
  wantsEdge(): boolean;
}

/** Keeps asking the portal for the event's state and the viewer's edges. */
export class ChoicePoller {
  /** The portal's last answer, which stays in force while the portal is down. */
  choice: Choice | undefined;
  /** When the event starts, on the clock of `performance.now()`. */
  startsAtMs: number | undefined;
  /** The portal's reason for refusing the link, if it did so last. */
  refusal: string | undefined;
  isUnreachable = false;
  readonly #listener: ChoiceListener;
  #hurriedMs = Infinity;
  /** The next request. It is absent while one is in progress. */
  #next: { timer: number; atMs: number } | undefined;

  constructor(listener: ChoiceListener) {
    this.#listener = listener;
    void this.#ask();
  }

  /** Asks sooner than planned. Must be called when the picture stands or an edge has failed. */
  hurry(): void {
    this.#hurriedMs = HURRIED.firstMs;
    if (!this.#next || this.#next.atMs < performance.now() + HURRIED.firstMs) return;
    clearTimeout(this.#next.timer);
    this.#plan();
  }

  async #ask(): Promise<void> {
    this.#next = undefined;
    try {
      const response = await fetch("choice", { signal: AbortSignal.timeout(REQUEST_LIMIT_MS) });
      if (response.status === 403) this.refusal = await response.text();
      else if (response.ok) this.#take((await response.json()) as Choice);
      else throw new Error(`The portal answered ${response.status}.`);
      this.isUnreachable = false;
    } catch {
      if (!this.isUnreachable) this.#hurriedMs = HURRIED.firstMs;
      this.isUnreachable = true;
    }
    this.#plan();
  }

  #take(choice: Choice): void {
    this.choice = choice;
    this.refusal = undefined;
    this.startsAtMs = choice.startsInMs === undefined ? undefined : performance.now() + choice.startsInMs;
    this.#listener.onChoice(choice);
  }

  #plan(): void {
    const isWanting = this.isUnreachable || this.#listener.wantsEdge();
    const usualMs = Math.min(this.choice?.refreshMs ?? Infinity, isWanting ? WANTING_MS : Infinity);
    const waitMs = jittered(this.refusal === undefined ? Math.min(usualMs, this.#hurriedMs) : REFUSED_MS);
    this.#hurriedMs *= HURRIED.growth;
    this.#next = { timer: window.setTimeout(() => void this.#ask(), waitMs), atMs: performance.now() + waitMs };
  }
}
