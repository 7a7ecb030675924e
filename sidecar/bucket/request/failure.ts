/**
 * Why a request failed, which decides whether it is retried and what the user is told to do.
 * - `throttled`: the service asks for fewer requests.
 * - `unavailable`: the service failed by itself, or did not answer in time.
 * - `unreachable`: no connection could be made or kept.
 * - `denied`: the service does not accept the credentials, or they lack a permission.
 * - `unauthenticated`: no request was sent, because the store has no credentials.
 * - `invalid`: any other answer. It means a wrong address, region or bucket.
 */
export type FailureKind = "throttled" | "unavailable" | "unreachable" | "denied" | "unauthenticated" | "invalid";

interface Details {
  /** The service's name for the error, such as SlowDown. */
  readonly code?: string;
  /** The least wait that the service has asked for. */
  readonly retryAfterMs?: number;
  /** By default only throttling, and faults of the service or the network, are retried. */
  readonly isRetryable?: boolean;
}

/** A failed request to the bucket or for credentials. Its message is fit to show, and never holds a secret. */
export class Failure extends Error {
  readonly kind: FailureKind;
  readonly code: string;
  readonly retryAfterMs: number;
  readonly isRetryable: boolean;

  constructor(kind: FailureKind, message: string, { code = "", retryAfterMs = 0, isRetryable }: Details = {}) {
    super(message);
    this.kind = kind;
    this.code = code;
    this.retryAfterMs = retryAfterMs;
    this.isRetryable = isRetryable ?? ["throttled", "unavailable", "unreachable"].includes(kind);
  }

  static from(error: unknown): Failure {
    return error instanceof Failure ? error : new Failure("invalid", (error as Error).message);
  }
}
