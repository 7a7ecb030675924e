import { setMaxListeners } from "node:events";

/** A signal for one piece of work, which aborts with the outer signal or at `end`. Any number of tasks may wait on it. */
export function abortScope(outer: AbortSignal): { signal: AbortSignal; end: () => void } {
  const controller = new AbortController();
  const end = (): void => {
    outer.removeEventListener("abort", end);
    controller.abort();
  };
  setMaxListeners(0, controller.signal);
  outer.addEventListener("abort", end);
  return { signal: controller.signal, end };
}
