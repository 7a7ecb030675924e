import { Signal_Kind, type Signal } from "../../../../proto/generated/halocast/v1/nat.ts";
import { TokenBuckets } from "../../../../common/base/token-bucket.ts";
import { canLinkTo } from "../../../../common/model/peer-record.ts";
import type { PeerRecords } from "./peer-records.ts";
import type { Links } from "../placement/links.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Tell } from "../placement/placement.ts";

/** From one edge to those that it was not assigned. A link takes one, or up to eight if the other is gone. */
const TO_STRANGERS = { burst: 64, perSecond: 16 };

export interface SignalsHost {
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly links: Links;
  readonly records: PeerRecords;
  readonly tell: Tell;
}

/** Passes signals for peers that have no relay, or whose relay has failed them. */
export class Signals {
  readonly #host: SignalsHost;
  readonly #sent = new TokenBuckets();

  constructor(host: SignalsHost) {
    this.#host = host;
  }

  /** Between a parent and its child; and where edges organise themselves, between any two that can link. */
  pass(from: Member, { kind, to: id, nonce, port }: Signal, nowMs: number): void {
    const { members, links, records, tell } = this.#host;
    const to = members.byId(id);
    if (!to) return;
    const signal = { kind, from: from.contact.id, to: id, nonce, port };
    if (links.childrenOf(to).has(from) || links.childrenOf(from).has(to))
      return tell(to, { $case: "signal", value: signal });
    if (!this.#mayMeet(from, to) || !this.#sent.of(from.contact.id).take(TO_STRANGERS, nowMs)) return;
    // Others must not be able to use up an edge's signals by having it answer them.
    if (kind === Signal_Kind.OFFER) this.#sent.of(id).refund();
    tell(to, { $case: "signal", value: { ...signal, record: records.of(from) } });
  }

  #mayMeet(a: Member, b: Member): boolean {
    const { tuning, records } = this.#host;
    const areFree = a.role === "edge" && b.role === "edge" && tuning.topology.edgesChooseParents;
    return areFree && canLinkTo(records.of(a), records.of(b));
  }
}
