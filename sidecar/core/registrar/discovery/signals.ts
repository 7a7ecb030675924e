import { Signal_Kind, type Signal } from "../../../../proto/generated/halocast/v1/nat.ts";
import { Allowances } from "../../../../common/base/token-bucket.ts";
import { canMeet } from "../../../../common/model/peer-record.ts";
import { selfOrganising } from "../../../../topologies/index.ts";
import type { Cards } from "./peer-records.ts";
import type { Links } from "../placement/links.ts";
import type { Plan } from "../tuning/tuning.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import type { Tell } from "../placement/placement.ts";

/** From one edge to those that it was not assigned. A link takes one, or up to eight if the other is gone. */
const TO_STRANGERS = { burst: 64, perSecond: 16 };

export interface SignalsHost {
  readonly roster: Roster;
  readonly plan: Plan;
  readonly links: Links;
  readonly cards: Cards;
  readonly tell: Tell;
}

/** Passes signals for peers that have no relay, or whose relay has failed them. */
export class Signals {
  readonly #host: SignalsHost;
  readonly #sent = new Allowances();

  constructor(host: SignalsHost) {
    this.#host = host;
  }

  /** Between a parent and its child; and where edges organise themselves, between any two that can link. */
  pass(from: Entry, { kind, to: id, nonce, port }: Signal, nowMs: number): void {
    const { roster, links, cards, tell } = this.#host;
    const to = roster.byId(id);
    if (!to) return;
    const signal = { kind, from: from.contact.id, to: id, nonce, port };
    if (links.childrenOf(to).has(from) || links.childrenOf(from).has(to))
      return tell(to, { $case: "signal", value: signal });
    if (!this.#mayMeet(from, to) || !this.#sent.of(from.contact.id).take(TO_STRANGERS, nowMs)) return;
    // Others must not be able to use up an edge's signals by having it answer them.
    if (kind === Signal_Kind.OFFER) this.#sent.of(id).refund();
    tell(to, { $case: "signal", value: { ...signal, card: cards.of(from) } });
  }

  #mayMeet(a: Entry, b: Entry): boolean {
    const { plan, cards } = this.#host;
    const areFree = a.role === "edge" && b.role === "edge" && selfOrganising(plan.settings.topology) !== undefined;
    return areFree && canMeet(cards.of(a), cards.of(b));
  }
}
