import { status, type sendUnaryData } from "@grpc/grpc-js";

/** The error for a call that is refused, with a reason that the caller may be told. */
export class Refusal extends Error {
  readonly code: status;
  readonly details: string;

  constructor(code: status, details: string) {
    super(details);
    this.code = code;
    this.details = details;
  }
}

/** Answers a unary call with what `work` gives or throws. */
export function answerWith<Answer>(answer: sendUnaryData<Answer>, work: () => Answer | Promise<Answer>): void {
  (async () => work())().then(
    (result) => answer(null, result),
    (error) => answer(error instanceof Refusal ? error : { code: status.INTERNAL, details: "the call failed" }),
  );
}

/** The reasons for which a pod rejects a connection or a call. They are the values of a metric's label. */
export const REJECT_REASONS = ["credential", "forbidden", "flood", "slow"] as const;

export type RejectReason = (typeof REJECT_REASONS)[number];
