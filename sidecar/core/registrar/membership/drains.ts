import type { Role } from "../../../../common/model/role.ts";
import type { Member } from "../state/member-table.ts";
import { SUCCESSOR_WAIT_MS } from "../../../../common/model/peer-timing.ts";

/**
 * Cloud pods that were told to stop by someone other than the operator, as when their node is drained. Each works on
 * until another of its role has taken over, so a store and its angels can be evicted together at no cost to viewers.
 */
export class Drains {
  /** When each must go anyway, the earliest first. */
  readonly #waiting = new Map<Member, number>();

  wait(member: Member, nowMs: number): void {
    if (!this.#waiting.has(member)) this.#waiting.set(member, nowMs + SUCCESSOR_WAIT_MS);
  }

  forget(member: Member): void {
    this.#waiting.delete(member);
  }

  /** The pod that a newcomer of this role relieves. */
  relievedBy(role: Role): Member | undefined {
    return [...this.#waiting.keys()].find((member) => member.role === role);
  }

  overdue(nowMs: number): Member[] {
    return [...this.#waiting].flatMap(([member, byMs]) => (nowMs >= byMs ? [member] : []));
  }
}
