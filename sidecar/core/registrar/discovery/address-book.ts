import { Contact_Approach, type Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { joinAddress, splitAddress } from "../../../../common/base/host-port.ts";
import { approachOf, type Position } from "../../../../common/model/reachability.ts";
import { berthOf } from "../../../../common/model/role.ts";
import type { Plan } from "../tuning/tuning.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import { siteOf } from "../membership/sites.ts";

const MAX_RELAYS = 4;

/** Says how one peer reaches another. */
export class Directory {
  readonly #roster: Roster;
  readonly #plan: Plan;

  constructor(roster: Roster, plan: Plan) {
    this.#roster = roster;
    this.#plan = plan;
  }

  positionOf(entry: Entry): Position {
    const isPublic = entry.role === "source" || (entry.role !== "edge" && this.#publicAddress(entry) !== "");
    return isPublic ? { nat: "public", lan: "" } : entry.position;
  }

  /** For a child, which opens the link and counts what crosses zones. */
  parentFor(child: Entry, parent: Entry): Contact {
    const { zone } = siteOf(parent, this.#plan.settings);
    const contact = zone ? { ...this.childFor(child, parent), zone } : this.childFor(child, parent);
    if (contact.approach === Contact_Approach.DIRECT) return contact;
    const relays = (parent.heartbeat?.relays.slice(0, MAX_RELAYS) ?? []).flatMap((id) => {
      const relay = this.#roster.byId(id);
      return relay?.position.nat === "public" && relay !== child ? [this.cardOf(relay)] : [];
    });
    return { ...contact, relays };
  }

  /** For a parent, which may be asked to dial the child or to punch to it. Addresses on a LAN stay on that LAN. */
  childFor(parent: Entry, child: Entry): Contact {
    if (parent.position.lan === child.position.lan) return child.contact;
    const approach = approachOf(this.positionOf(parent), this.positionOf(child));
    return {
      ...child.contact,
      approach,
      address: approach === Contact_Approach.REVERSAL ? "" : this.#publicAddress(child),
    };
  }

  /** An outside edge, as the world sees it. */
  cardOf(entry: Entry): Contact {
    return { ...entry.contact, address: this.#publicAddress(entry) };
  }

  /** An edge's is where its session comes from, so it cannot have others dial an address of its choosing. */
  #publicAddress({ role, host, contact }: Entry): string {
    if (role === "edge") return joinAddress(host, splitAddress(contact.address).port);
    return this.#plan.settings.outsideAddresses[berthOf(role, contact.id)] ?? "";
  }
}
