import { setTimeout as sleep } from "node:timers/promises";

/**
 * Waits until `check` returns something true, and returns that. An error in `check` ends the wait at once, since it is
 * a mistake in the test or a breach by the product. The limit only ends a test that would hang.
 */
export async function until(what, check, { limitMs = 90_000, everyMs = 100, explain = () => "" } = {}) {
  for (const endMs = Date.now() + limitMs; ; await sleep(everyMs)) {
    const result = await check();
    if (result) return result;
    if (Date.now() >= endMs) throw new Error(`Gave up waiting for ${what}.\n${await explain()}`);
  }
}

const UNREACHABLE = ["ECONNREFUSED", "ECONNRESET", "UND_ERR_SOCKET"];

/** For the `catch` of a request to a server that may not be up yet. It gives nothing then, and throws any other error. */
export function ifUnreachable(error) {
  if (!UNREACHABLE.includes(error.code ?? error.cause?.code)) throw error;
}
