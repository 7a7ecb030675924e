import { status, type ServiceError } from "@grpc/grpc-js";
import type { Logger } from "pino";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { TokenBucket, TokenBuckets } from "../../common/base/token-bucket.ts";

/** The rate limits on log lines: for one peer and one kind of failure, and for all together. */
const EACH = { burst: 1, perSecond: 1 / 30 };
const IN_ALL = { burst: 10, perSecond: 0.2 };
/** A cause is cut to this length, because the other end chooses the text of a status. */
const MAX_CAUSE_LENGTH = 200;

/** Logs why links to other peers fail, at a bounded rate. Each line counts the failures that were left out before it. */
export class LinkLog {
  readonly #log: Pick<Logger, "warn">;
  readonly #each = new TokenBuckets(256);
  readonly #inAll = new TokenBucket();
  #unlogged = 0;

  constructor(log: Pick<Logger, "warn">) {
    this.#log = log;
  }

  failed({ id, role, address }: Contact, error: unknown, nowMs: number): void {
    const { code, details, message } = error as Omit<ServiceError, "code"> & { code?: status | string };
    // A peer that lacks a block says so in this way. That is an answer, and the link works.
    if (code === status.NOT_FOUND) return;
    const own = this.#each.of(`${id} ${code}`);
    if (!own.take(EACH, nowMs)) return void this.#unlogged++;
    if (!this.#inAll.take(IN_ALL, nowMs)) {
      own.refund();
      return void this.#unlogged++;
    }
    const cause = (typeof code === "number" ? `${status[code]}: ${details}` : message).slice(0, MAX_CAUSE_LENGTH);
    this.#log.warn({ peer: id, role, address, cause, unlogged: this.#unlogged }, "a link to a peer has failed");
    this.#unlogged = 0;
  }
}
