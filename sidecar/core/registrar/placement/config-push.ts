import type { StrategyConfig } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Member } from "../state/member-table.ts";
import type { PlacementHost } from "./placement.ts";
import { Senders } from "./push-senders.ts";
import { nodeSiteOf, siteOf } from "../state/sites.ts";

export interface ConfigPushHost extends PlacementHost {
  /** What is in force, if the edges organise themselves. */
  selfOrganised(): Pick<StrategyConfig, "topology" | "stripes"> | undefined;
}

/** Tells each peer its terms; and an edge that organises itself, some others to begin with. */
export class ConfigPush {
  readonly #host: ConfigPushHost;
  readonly #senders = new Senders();
  /** Edges that need others to begin with. */
  readonly #strangers = new Set<Member>();

  constructor(host: ConfigPushHost) {
    this.#host = host;
  }

  update(member: Member): void {
    const { tuning, bootstrapList } = this.#host;
    const maySend = member.role === "edge" && member.standing !== "released";
    const { zone } = siteOf(member, tuning.settings);
    this.#tellSender(maySend ? this.#senders.put(member, zone) : this.#senders.remove(member));
    this.sendConfig(member);
    if (!maySend || !this.#host.selfOrganised()) bootstrapList.remove(member);
    else if (bootstrapList.put(member)) this.#strangers.add(member);
  }

  remove(member: Member): void {
    this.#strangers.delete(member);
    this.#host.bootstrapList.remove(member);
    this.#tellSender(this.#senders.remove(member));
  }

  flush(): void {
    for (const member of this.#strangers) this.#host.bootstrapList.introduce(member);
    this.#strangers.clear();
  }

  sendConfig(member: Member): void {
    const { members, tuning, addressBook, tell } = this.#host;
    const { settings, bitrateBps, blocksPerSecond } = tuning;
    const { zone, uploadBps } = siteOf(member, settings);
    const config = {
      latencyMs: settings.latencyMs,
      uploadBps,
      profiledBps: member.profile.under(uploadBps),
      bitrateBps,
      blocksPerSecond,
      lastResorts: members.lastResorts.map((resort) => addressBook.parentFor(member, resort)),
      site: nodeSiteOf(member, settings),
      playbackKey: settings.playbackKey,
      pushUrls: this.#senders.urlsFor(member, settings.pushes),
      zone,
      strategy: this.#strategyConfigFor(member),
    };
    tell(member, { $case: "config", value: config });
  }

  #strategyConfigFor(member: Member): StrategyConfig | undefined {
    const inForce = member.role === "edge" ? this.#host.selfOrganised() : undefined;
    if (!inForce) return undefined;
    const { tuning, records, challenges } = this.#host;
    const own = { record: records.of(member), verifierStreams: challenges.streamsOf(member) };
    return { ...inForce, ...own, maxHops: tuning.hopLimits.inTrees, offeredShare: tuning.offeredShare };
  }

  #tellSender(successor: Member | undefined): void {
    if (successor && this.#host.tuning.settings.pushes.length > 0) this.sendConfig(successor);
  }
}
