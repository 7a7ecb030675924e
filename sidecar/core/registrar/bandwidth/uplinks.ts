import { streamsFor } from "../../../../common/model/slots.ts";
import { PerMember, type Member } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";
import { Profile } from "./profile.ts";

/** Says how much upload each peer is counted for. Only `Profiler` changes the profiles that are kept here. */
export class Uplinks {
  readonly profiles = new PerMember(({ rememberedBps }) => new Profile(rememberedBps));
  readonly #tuning: Tuning;

  constructor(tuning: Tuning) {
    this.#tuning = tuning;
  }

  /** The part of a peer's declared upload that it gives to this swarm. */
  declaredBps(member: Member): number {
    return siteOf(member, this.#tuning.settings).uploadBps * (member.demand?.uploadShare ?? 1);
  }

  /** The profiler's estimate, if that is less than the declared upload. */
  profiledBps(member: Member): number | undefined {
    return this.profiles.of(member).under(this.declaredBps(member));
  }

  usableBps(member: Member): number {
    return this.profiledBps(member) ?? this.declaredBps(member);
  }

  /** The usable upload, in copies of the stream. */
  streamsOf(member: Member): number {
    return streamsFor(this.usableBps(member), this.#tuning.bitrateBps);
  }
}
