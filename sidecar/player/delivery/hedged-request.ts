/** How long a second or later server may be silent before the one after it is asked too. */
const LATER_PATIENCE_MS = 400;
/** A request fails when every server has been asked, and all have been silent for this long. */
const GIVE_UP_MS = 10_000;

/**
 * What an answer is worth. With any but `good`, the next server is asked.
 *
 * - `missing`: the server works, but does not have this file, as when it has just started.
 * - `stale`: the answer can be used if no server has a better one.
 * - `refused`: any other error.
 */
export type Verdict = "good" | "missing" | "stale" | "refused";

export interface HedgedRequest<Answer> {
  /** The servers, the best first. */
  readonly servers: readonly string[];
  /** How long the first server may be silent before the second is asked too. */
  readonly patienceMs: number;
  readonly signal: AbortSignal;
  /** Asks one server, and calls `onHeard` whenever some of the answer comes. */
  ask(server: string, signal: AbortSignal, onHeard: () => void): Promise<Answer>;
  judge(answer: Answer): Verdict;
}

export interface Outcome<Answer> {
  /** The good answer; or else a stale one, or the first refusal. It is absent if no server answered. */
  readonly answer: Answer | undefined;
  /** The server that gave a good answer. */
  readonly winner?: string;
  /** The better servers that failed where the winner did not. If all fail, the fault is the stream's or the viewer's. */
  readonly failed: readonly string[];
}

/**
 * Asks servers that have the same files, one after another, until one gives a good answer. A silent server's request
 * stays open while the next is asked, because a server that waits for a paused stream is just as silent as one that hangs.
 */
export function hedge<Answer>(request: HedgedRequest<Answer>): Promise<Outcome<Answer>> {
  const { servers, patienceMs, signal } = request;
  return new Promise((resolve) => {
    const attempts = new AbortController();
    /** The indexes of the servers whose requests are open. */
    const open = new Set<number>();
    /** The indexes of the servers that have shown that they work, although they have no good answer yet. */
    const working = new Set<number>();
    let asked = 0;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let good: { index: number; answer: Answer } | undefined;
    let stale: Answer | undefined;
    let refusal: Answer | undefined;

    function after(waitMs: number, action: () => void): void {
      clearTimeout(timer);
      timer = setTimeout(action, waitMs);
    }

    function finish(): void {
      clearTimeout(timer);
      attempts.abort();
      if (!good) return resolve({ answer: stale ?? refusal, failed: [] });
      const failed = servers.slice(0, good.index).filter((_, index) => !working.has(index));
      resolve({ answer: good.answer, winner: servers[good.index], failed });
    }

    function awaitSilence(): void {
      if (asked < servers.length) after(asked === 1 ? patienceMs : LATER_PATIENCE_MS, askNext);
      else after(stale ? patienceMs : GIVE_UP_MS, finish);
    }

    function onAnswer(index: number, answer: Answer | undefined, tookMs: number): void {
      if (attempts.signal.aborted) return;
      open.delete(index);
      const verdict = answer === undefined ? "refused" : request.judge(answer);
      if (verdict === "missing") working.add(index);
      else if (verdict !== "good") working.delete(index);

      if (verdict === "stale") stale ??= answer;
      else if (verdict !== "good") refusal ??= answer;
      else if (!good || index < good.index) {
        good = { index, answer: answer as Answer };
        // If this server had to wait too, the stream had paused. A better server then gets as long again to catch up.
        after(Math.min(tookMs, patienceMs), finish);
      }

      const bestIndex = good?.index;
      if (bestIndex !== undefined) {
        if (![...open].some((other) => other < bestIndex)) finish();
      } else if (asked < servers.length) askNext();
      else if (open.size === 0) finish();
      else awaitSilence();
    }

    function askNext(): void {
      const index = asked++;
      const startedAtMs = performance.now();
      const onHeard = (): void => {
        if (index < asked - 1) working.add(index);
        if (!good && !attempts.signal.aborted) awaitSilence();
      };
      open.add(index);
      awaitSilence();
      void request
        .ask(servers[index] as string, attempts.signal, onHeard)
        .catch(() => undefined)
        .then((answer) => onAnswer(index, answer, performance.now() - startedAtMs));
    }

    signal.addEventListener("abort", finish);
    askNext();
  });
}
