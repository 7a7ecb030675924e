import { vi } from "vitest";

/** It only ends a test that would hang. It is in real time, of which the stepped clock needs more on a busy machine. */
const LIMIT_MS = 100_000;

/** Repeats a check until it throws no more, and returns its result. */
export const eventually = (check, interval = 50) => vi.waitFor(check, { timeout: LIMIT_MS, interval });
