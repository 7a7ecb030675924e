import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { Term } from "../../proto/generated/halocast/v1/session.ts";
import type { ActiveStatus, SourceMessage } from "../../proto/generated/halocast/v1/standby.ts";
import { entryKindOf, wireBytes, type SignedBlock } from "../../common/model/block.ts";
import { asLogged, type RecentLog } from "../core/source/recent-log.ts";
import type { TrackSplitter } from "../core/source/track-splitter.ts";
import type { RegistrarLink } from "./registrar-link.ts";
import type { SiblingStreams } from "./sibling-streams.ts";
import type { SourcePorts, TermSigner } from "./source-ports.ts";

/** What a standby knows when it decides to take over. */
export interface Claim {
  readonly epoch: number;
  /** Whether the standby's log is recent enough to go on with. */
  readonly mayContinue: boolean;
  /**
   * After a handover the source has the whole log, so no edge is ahead of it. It then goes on with that log even if its
   * bytes are unlike, and so can complete the open HLS segment.
   */
  readonly hasWholeLog: boolean;
  /** Whether more than a few members have no session with the standby, and so have to dial it. */
  readonly mustMembersDial: boolean;
}

/** The parts of a source that outlast its terms. */
export interface SourceParts {
  readonly ports: SourcePorts;
  readonly log: RecentLog;
  readonly tracks: TrackSplitter;
  readonly registrar: RegistrarLink;
  readonly streams: SiblingStreams;
}

/**
 * A term of this source. It is claimed while the media looks for its place in the log, and has begun once it is in the
 * lineage. When the source's own peer has joined the registrar, the term publishes: it signs the media's blocks, and
 * passes them to that peer, the registrar and the other sources.
 */
export class OwnTerm {
  readonly #parts: SourceParts;
  readonly #claim: Claim;
  #begun: { readonly signer: TermSigner; readonly isExact: boolean } | undefined;
  #isPublishing = false;

  constructor(parts: SourceParts, claim: Claim) {
    this.#parts = parts;
    this.#claim = claim;
  }

  get epoch(): number {
    return this.#claim.epoch;
  }

  get hasBegun(): boolean {
    return this.#begun !== undefined;
  }

  get isPublishing(): boolean {
    return this.#isPublishing;
  }

  /** What the other sources are told of this term. */
  status(nowMs: number): Omit<ActiveStatus, "fenced"> {
    const { log, tracks, registrar } = this.#parts;
    const { members, modernMembers } = registrar.members;
    // Until this term has a checkpoint, the members are still on their way back. A standby must not take them for gone.
    const returning = log.checkpoint && log.checkpoint.epoch !== this.epoch ? log.checkpoint.members : 0;
    return {
      epoch: this.epoch,
      lineage: { terms: [...log.terms] },
      tracks: tracks.places,
      sourceTimeMs: nowMs + log.clockOffsetMs,
      isRegistrarSlow: registrar.isSlow(nowMs),
      members: Math.max(members, returning),
      modernMembers,
    };
  }

  /** Adds the term to the lineage. Returns false if the media is still looking for the log's end in its own input. */
  tryToBegin(): boolean {
    const { ports, log, tracks, registrar } = this.#parts;
    const { epoch, mayContinue, hasWholeLog } = this.#claim;
    const location = mayContinue ? ports.media.locate() : "absent";
    if (location === "waiting") return false;
    const { signer, isExact } = (this.#begun = { signer: ports.newSigner(), isExact: location === "found" });
    const last = log.blocks.at(-1);
    const term = {
      epoch,
      firstSequence: log.next,
      publicKey: signer.publicKey,
      log: (isExact || hasWholeLog) && last ? log.logOf(last) : epoch,
      trackStarts: tracks.beginTerm(),
    };
    log.follow([...log.terms, term]);
    registrar.set({ type: "tracks", listing: tracks.listing });
    return true;
  }

  /** Starts a registrar from the checkpoint, once the term has begun, and has the source's own peer join it. */
  beginRegistrar(settings: Settings, generation: number): void {
    if (!this.#begun) return;
    const { ports, log, registrar } = this.#parts;
    const { terms: lineage, checkpoint, clockOffsetMs } = log;
    const { privateKey } = this.#begun.signer;
    const { mustMembersDial } = this.#claim;
    registrar.begin({ lineage, checkpoint, settings, privateKey, clockOffsetMs, generation, mustMembersDial });
    ports.peer.rejoin();
  }

  /** Gives the source's own peer the blocks before the term, and starts the media. */
  beginPublishing(): void {
    if (!this.#begun) return;
    const { ports, log } = this.#parts;
    const { epoch } = this;
    const term = log.terms.at(-1) as Term;
    this.#isPublishing = true;
    for (const block of log.blocks) ports.peer.publish(block.signed ?? block);
    ports.observer.onTermBegun?.(term, log.terms.length > 1, this.#begun.isExact);
    ports.media.begin({ epoch, sequence: term.firstSequence, continuesLog: term.log !== epoch });
  }

  /** Signs and publishes a block of the media's, whose timestamp is on this source's own clock. */
  publish(unsigned: Block, streamMs: number, settings: Settings): void {
    if (!this.#begun || !this.#isPublishing) return;
    const { ports, log, tracks, registrar, streams } = this.#parts;
    const offsetMs = Math.round(log.clockOffsetMs);
    const stamped = offsetMs === 0 ? unsigned : { ...unsigned, timestampMs: unsigned.timestampMs + offsetMs };
    const before = tracks.listing;
    const blocks = tracks.split(stamped, settings);
    if (tracks.listing !== before) registrar.set({ type: "tracks", listing: tracks.listing });
    if (before.isSplit && !tracks.listing.isSplit) ports.peer.awaitBudget();
    for (const placed of blocks) {
      const block = this.#begun.signer.sign(placed);
      const { sequence, timestampMs, offset, track } = block;
      log.add(asLogged(block), settings.latencyMs);
      ports.peer.publish(block);
      if (streams.hasFollowers) streams.broadcast(messageOf(block));
      const published = { sequence, timestampMs, offset, streamMs, bytes: wireBytes(block), entry: entryKindOf(block) };
      registrar.tell({ type: "published", track, block: published });
    }
  }

  /** Sends a new follower the recent blocks and the checkpoint. */
  bringUpToDate(send: (message: SourceMessage) => void): void {
    const { checkpoint, blocks } = this.#parts.log;
    for (const block of blocks) send({ body: messageOf(block) });
    if (checkpoint) send({ body: { $case: "checkpoint", value: checkpoint } });
  }
}

function messageOf({ encoded, signature }: SignedBlock): SourceMessage["body"] {
  const header = { relayedAtMs: 0, waitedMs: 0, skipped: 0, burstMs: 0, reports: [] };
  return { $case: "block", value: { ...header, block: encoded, signature } };
}
