import type { Organisation } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Entry } from "../membership/member-table.ts";
import type { SeatingHost } from "./placement.ts";
import { Senders } from "./push-senders.ts";
import { nodeSiteOf, siteOf } from "../membership/sites.ts";

export interface BriefingsHost extends SeatingHost {
  /** What is in force, if the edges organise themselves. */
  selfOrganised(): Pick<Organisation, "topology" | "stripes"> | undefined;
}

/** Tells each peer its terms; and an edge that organises itself, some others to begin with. */
export class Briefings {
  readonly #host: BriefingsHost;
  readonly #senders = new Senders();
  /** Edges that need others to begin with. */
  readonly #strangers = new Set<Entry>();

  constructor(host: BriefingsHost) {
    this.#host = host;
  }

  update(entry: Entry): void {
    const { plan, introductions } = this.#host;
    const maySend = entry.role === "edge" && entry.standing !== "released";
    const { zone } = siteOf(entry, plan.settings);
    this.#tellSender(maySend ? this.#senders.put(entry, zone) : this.#senders.remove(entry));
    this.tellTerms(entry);
    if (!maySend || !this.#host.selfOrganised()) introductions.remove(entry);
    else if (introductions.put(entry)) this.#strangers.add(entry);
  }

  remove(entry: Entry): void {
    this.#strangers.delete(entry);
    this.#host.introductions.remove(entry);
    this.#tellSender(this.#senders.remove(entry));
  }

  flush(): void {
    for (const entry of this.#strangers) this.#host.introductions.introduce(entry);
    this.#strangers.clear();
  }

  tellTerms(entry: Entry): void {
    const { roster, plan, directory, tell } = this.#host;
    const { settings, bitrateBps, blocksPerSecond } = plan;
    const { zone, uploadBps } = siteOf(entry, settings);
    const terms = {
      latencyMs: settings.latencyMs,
      uploadBps,
      profiledBps: entry.profile.under(uploadBps),
      bitrateBps,
      blocksPerSecond,
      lastResorts: roster.lastResorts.map((resort) => directory.parentFor(entry, resort)),
      site: nodeSiteOf(entry, settings),
      playbackKey: settings.playbackKey,
      pushUrls: this.#senders.urlsFor(entry, settings.pushes),
      zone,
      organisation: this.#organisationFor(entry),
    };
    tell(entry, { $case: "terms", value: terms });
  }

  #organisationFor(entry: Entry): Organisation | undefined {
    const inForce = entry.role === "edge" ? this.#host.selfOrganised() : undefined;
    if (!inForce) return undefined;
    const { plan, cards, hearings } = this.#host;
    const own = { card: cards.of(entry), juryStreams: hearings.streamsOf(entry) };
    return { ...inForce, ...own, maxHops: plan.hopLimits.inTrees, offeredShare: plan.offeredShare };
  }

  #tellSender(successor: Entry | undefined): void {
    if (successor && this.#host.plan.settings.pushes.length > 0) this.tellTerms(successor);
  }
}
