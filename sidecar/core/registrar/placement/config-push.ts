import type { SourceAddresses, StrategyConfig } from "../../../../proto/generated/halocast/v1/session.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import { USABLE_SHARE } from "../../../../common/model/slots.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import type { AddressBook } from "../discovery/address-book.ts";
import type { PeerRecords } from "../discovery/peer-records.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import { nodeSiteOf, siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Challenges } from "./challenges.ts";
import { PushSenders } from "./push-senders.ts";

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly tuning: Tuning;
  readonly uplinks: Uplinks;
  readonly addressBook: AddressBook;
  readonly records: PeerRecords;
  readonly challenges: Challenges;
}

/** Sends each peer its `PeerConfig`. */
export class ConfigPush {
  readonly #deps: Deps;
  readonly #senders = new PushSenders();
  /** The topology whose strategy the edges are to run. Absent while the registrar chooses their parents. */
  #strategy: string | undefined;
  #sources: SourceAddresses | undefined;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  setStrategy(topology: string | undefined): void {
    this.#strategy = topology;
  }

  /** Tells every peer where the sources are. */
  setSources(sources: SourceAddresses): void {
    this.#sources = sources;
    for (const member of this.#deps.members) this.send(member);
  }

  /** Sends a peer its config, after deciding anew whether it pushes the stream to set-top boxes. */
  update(member: Member, mayPush: boolean): void {
    const { zone } = siteOf(member, this.#deps.tuning.settings);
    this.#tellNewSender(mayPush ? this.#senders.put(member, zone) : this.#senders.remove(member));
    this.send(member);
  }

  remove(member: Member): void {
    this.#tellNewSender(this.#senders.remove(member));
  }

  /** Tells a suspect's strategy how much upload to keep free for the verifiers. */
  challengeChanged(suspect: Member): void {
    if (this.#strategy) this.send(suspect);
  }

  send(member: Member): void {
    const { members, outbox, tuning, uplinks, addressBook } = this.#deps;
    const { settings, bitrateBps, blocksPerSecond } = tuning;
    const { zone, uploadBps } = siteOf(member, settings);
    // The portals' copies come on top of the source's upload, so that they take nothing from the edges.
    const portalsBps = member.role === "source" ? (members.portals.length * bitrateBps) / USABLE_SHARE : 0;
    const config = {
      latencyMs: settings.latencyMs,
      uploadBps: uploadBps + portalsBps,
      profiledBps: uplinks.profiledBps(member),
      bitrateBps,
      blocksPerSecond,
      lastResorts: members.lastResorts.map((resort) => addressBook.parentFor(member, resort)),
      site: nodeSiteOf(member, settings),
      playbackKey: settings.playbackKey,
      rewindMs: settings.rewindMs,
      pushUrls: this.#senders.urlsFor(member, settings.pushes),
      zone,
      sources: this.#sourcesFor(member),
      portal: member.role === "portal" ? settings.portal : undefined,
      hasPortal: (member.role === "edge" && settings.portal !== undefined) || undefined,
      strategy: this.#strategy && member.role === "edge" ? this.#strategyConfig(member, this.#strategy) : undefined,
    };
    outbox.tell(member, { $case: "config", value: config });
  }

  /** An outside edge reaches all sources at one address, and tries it until it has found a standby there. */
  #sourcesFor({ credential }: Member): SourceAddresses | undefined {
    if (!this.#sources || !isOutside(credential)) return this.#sources;
    const { source: shared = "" } = this.#deps.tuning.settings.outsideAddresses;
    return { active: shared, standbys: this.#sources.standbys.length > 0 ? [shared] : [] };
  }

  #strategyConfig(edge: Member, topology: string): StrategyConfig {
    const { stripes, hopLimits, offeredShare } = this.#deps.tuning;
    const [record, verifierStreams] = [this.#deps.records.of(edge), this.#deps.challenges.streamsOf(edge)];
    return { topology, stripes, record, verifierStreams, maxHops: hopLimits.inTrees, offeredShare };
  }

  #tellNewSender(sender: Member | undefined): void {
    if (sender && this.#deps.tuning.settings.pushes.length > 0) this.send(sender);
  }
}
