import { setTimeout as sleep } from "node:timers/promises";

/** Waits until `check` returns something true, and returns that. The limit only ends a test that would hang. */
export async function until(what, check, { limitMs = 90_000, everyMs = 100, explain = () => "" } = {}) {
  let lastError = "";
  for (const endMs = Date.now() + limitMs; Date.now() < endMs; await sleep(everyMs)) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      lastError = `\n${error.message}`;
    }
  }
  throw new Error(`Gave up waiting for ${what}.${lastError}\n${await explain()}`);
}
