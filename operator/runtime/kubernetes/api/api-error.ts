/** A failed request, with the API server's own explanation. */
export class ApiError extends Error {
  /** Absent when there was no answer. */
  readonly code: number | undefined;
  readonly explanation: string;

  constructor(doing: string, explanation: string, code?: number) {
    super(`Cannot ${doing}: ${explanation}`);
    this.code = code;
    this.explanation = explanation;
  }

  /** The server understood, and will say the same until something is changed. */
  get isRefusal(): boolean {
    return this.code !== undefined && [400, 403, 413, 422].includes(this.code);
  }
}

/** Gives nothing in place of an error with this code. */
export async function unless<Result>(code: number, answer: Promise<Result>): Promise<Result | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof ApiError && error.code === code) return undefined;
    throw error;
  }
}
