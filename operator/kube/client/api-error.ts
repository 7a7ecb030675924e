import { messageOf } from "../../../common/base/message-of.ts";

/** Matches the error for a bad quantity. The API server names no field, and under server-side apply answers 500. */
const BAD_QUANTITY = /quantities must match the regular expression|unable to parse quantity/;

/** A failed request, with the API server's own explanation. */
export class ApiError extends Error {
  /** The HTTP status code. Absent when there was no answer. */
  readonly code: number | undefined;
  readonly explanation: string;
  /** The wait after which the server has asked for the request again, if it has. */
  readonly retryAfterMs: number | undefined;

  constructor(doing: string, answer: string, code?: number, retryAfterMs?: number) {
    const isBadQuantity = BAD_QUANTITY.test(answer);
    const explanation = isBadQuantity ? "a size or a resource is not a quantity. Write it like 512Mi or 250m." : answer;
    super(`Cannot ${doing}: ${explanation}`);
    this.code = isBadQuantity ? 400 : code;
    this.explanation = explanation;
    this.retryAfterMs = retryAfterMs;
  }

  /** Whether the server understood the request, and will refuse it until something is changed. */
  get isRefusal(): boolean {
    return this.code !== undefined && [400, 403, 413, 422].includes(this.code);
  }
}

/** Awaits an answer, and turns an error with this status code into `undefined`. */
export async function unless<Result>(code: number, answer: Promise<Result>): Promise<Result | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof ApiError && error.code === code) return undefined;
    throw error;
  }
}

/** Why the API server refused a pod, without the pod's name, which may be new at each try. */
export function refusalText(cause: unknown): string {
  const text = cause instanceof ApiError ? cause.explanation : messageOf(cause);
  return text.replace(/^pods? "[^"]*" is (forbidden|invalid): /i, "");
}
