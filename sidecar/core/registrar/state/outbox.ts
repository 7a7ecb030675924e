import type { RegistrarMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import type { RegistrarAction } from "./actions.ts";
import { PerMember, type Member } from "./member-table.ts";

/** The limit on an edge's messages, beside its answers. An honest edge holds itself to under half of this. */
const MESSAGES = { burst: 4000, perSecond: 1000 };

/** Collects the actions for the driver. It also limits each edge's messages, since it knows which are answers. */
export class Outbox {
  readonly #actions: RegistrarAction[] = [];
  readonly #messageLimits = new PerMember(() => new TokenBucket());

  add(action: RegistrarAction): void {
    this.#actions.push(action);
  }

  tell(member: Member, body: RegistrarMessage["body"]): void {
    // Other edges can cause these messages, and must not be able to make the answers look like a flood.
    if (body?.$case === "probe" || body?.$case === "report" || body?.$case === "signal")
      this.#messageLimits.of(member).refund();
    this.add({ type: "tell", session: member.session, message: { body } });
  }

  /** Returns false if this message takes an edge over its limit. */
  countMessageFrom(member: Member, nowMs: number): boolean {
    return member.role !== "edge" || this.#messageLimits.of(member).take(MESSAGES, nowMs);
  }

  take(): RegistrarAction[] {
    return this.#actions.splice(0);
  }
}
