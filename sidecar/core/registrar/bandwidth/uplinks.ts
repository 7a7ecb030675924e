import type { Settings } from "../../../../proto/generated/halocast/v1/report.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { PerMember, type Member } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";
import { AutoUpload } from "./auto-upload.ts";
import { Profile } from "./profile.ts";

/** Says how much upload each peer is counted for. Only `Profiler` changes the profiles and the measured uploads that are kept here. */
export class Uplinks {
  readonly profiles = new PerMember(({ rememberedBps }) => new Profile(rememberedBps));
  readonly #autoUploads = new PerMember(() => new AutoUpload());
  readonly #tuning: Tuning;

  constructor(tuning: Tuning) {
    this.#tuning = tuning;
  }

  /** An edge's measured upload, if it has `upload: auto`. */
  autoUploadOf(member: Member): AutoUpload | undefined {
    return siteOf(member, this.#tuning.settings).isUploadAuto ? this.#autoUploads.of(member) : undefined;
  }

  /** A peer's upload for all of its swarms together: the declared one, or the measured one in its place. */
  wholeBps(member: Member, settings: Settings = this.#tuning.settings): number {
    const { uploadBps, isUploadAuto } = siteOf(member, settings);
    return isUploadAuto ? Math.min(uploadBps, this.#autoUploads.of(member).bps) : uploadBps;
  }

  /** The part of a peer's declared upload that it gives to this swarm. */
  declaredBps(member: Member): number {
    return this.wholeBps(member) * (member.demand?.uploadShare ?? 1);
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
