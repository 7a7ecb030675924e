import { setTimeout as sleep } from "node:timers/promises";

const TIME_IS_UP = Symbol("time is up");

/**
 * Waits until `check` returns something true, and returns that. An error in `check` ends the wait at once, since it is
 * a mistake in the test or a breach by the product. The limit only ends a test that would hang.
 */
export async function until(what, check, { limitMs = 90_000, everyMs = 100, explain = () => "" } = {}) {
  const over = new AbortController();
  // It also ends the wait for a check that never answers, such as a request to a frozen process.
  const limit = sleep(limitMs, TIME_IS_UP, { signal: over.signal }).catch(() => undefined);
  try {
    for (;;) {
      const result = (await Promise.race([check(), limit])) || (await Promise.race([sleep(everyMs), limit]));
      if (result === TIME_IS_UP) break;
      if (result) return result;
    }
  } finally {
    over.abort();
  }
  const explanation = await Promise.resolve().then(explain).catch(String);
  throw new Error(`Gave up waiting for ${what}.\n${explanation}`);
}

const UNREACHABLE = ["ECONNREFUSED", "ECONNRESET", "UND_ERR_SOCKET"];

/** For the `catch` of a request to a server that may not be up yet. It gives nothing then, and throws any other error. */
export function ifUnreachable(error) {
  if (!UNREACHABLE.includes(error.code ?? error.cause?.code)) throw error;
}
