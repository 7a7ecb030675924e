import type { PeerConfig, SourceAddresses, StrategyConfig } from "../../../../proto/generated/halocast/v1/session.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import { USABLE_SHARE } from "../../../../common/model/slots.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import type { AddressBook } from "../discovery/address-book.ts";
import type { PeerRecords } from "../discovery/peer-records.ts";
import { isIdle, isWatching, type Member, type MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import { nodeSiteOf, siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Challenges } from "./challenges.ts";
import { PushSenders } from "./push-senders.ts";

const IDLE_BITRATE_TOLERANCE = 0.25;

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
  /** The last config of each idle edge. */
  readonly #toldIdle = new WeakMap<Member, { bitrateBps: number; rest: string }>();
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

  /** Decides anew whether a peer pushes the stream to set-top boxes. Returns the edge that pushes in its place, if any. */
  electSender(member: Member, mayPush: boolean): Member | undefined {
    const { settings } = this.#deps.tuning;
    const heir = mayPush ? this.#senders.put(member, siteOf(member, settings).zone) : this.#senders.remove(member);
    return settings.pushes.length > 0 ? heir : undefined;
  }

  isPushing(member: Member): boolean {
    return this.#senders.urlsFor(member, this.#deps.tuning.settings.pushes).length > 0;
  }

  /** Tells a suspect's strategy how much upload to keep free for the verifiers. */
  challengeChanged(suspect: Member): void {
    if (this.#strategy) this.send(suspect);
  }

  send(member: Member): void {
    const { members, outbox, tuning, uplinks, addressBook } = this.#deps;
    const { settings, bitrateBps, blocksPerSecond } = tuning;
    const { zone } = siteOf(member, settings);
    // The portals' copies come on top of the source's upload, so that they take nothing from the edges.
    const portalsBps = member.role === "source" ? (members.portals.length * bitrateBps) / USABLE_SHARE : 0;
    const strategy = member.role === "edge" && isWatching(member) && this.#strategy;
    const config = {
      latencyMs: settings.latencyMs,
      uploadBps: uplinks.wholeBps(member) + portalsBps,
      profiledBps: uplinks.profiledBps(member),
      bitrateBps,
      channelBitrateBps: tuning.channelBitrateBps,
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
      strategy: strategy ? this.#strategyConfig(member, strategy) : undefined,
      onDemand: settings.onDemand,
      participation: isWatching(member) ? undefined : member.participation,
    };
    if (this.#isNews(member, config)) outbox.tell(member, { $case: "config", value: config });
  }

  #sourcesFor({ credential }: Member): SourceAddresses | undefined {
    if (!this.#sources || !isOutside(credential)) return this.#sources;
    return this.#deps.addressBook.sourcesFromOutside(this.#sources);
  }

  #strategyConfig(edge: Member, topology: string): StrategyConfig {
    const { stripes, hopLimits, offeredShare } = this.#deps.tuning;
    const [record, verifierStreams] = [this.#deps.records.of(edge), this.#deps.challenges.streamsOf(edge)];
    return { topology, stripes, record, verifierStreams, maxHops: hopLimits.inTrees, offeredShare };
  }

  /** Whether a config is worth sending. An idle edge needs the bitrate only roughly, and is spared each small change. */
  #isNews(member: Member, { bitrateBps, ...config }: PeerConfig): boolean {
    if (!isIdle(member)) {
      this.#toldIdle.delete(member);
      return true;
    }
    const [told, rest] = [this.#toldIdle.get(member), JSON.stringify({ ...config, blocksPerSecond: 0 })];
    if (told?.rest === rest && Math.abs(bitrateBps / told.bitrateBps - 1) < IDLE_BITRATE_TOLERANCE) return false;
    this.#toldIdle.set(member, { bitrateBps, rest });
    return true;
  }
}
