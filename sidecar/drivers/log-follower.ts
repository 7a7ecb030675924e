import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { SourceStatus } from "../../proto/generated/halocast/v1/standby.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import { asLogged, beginsSegment, type LoggedBlock, type RecentLog } from "../core/source/recent-log.ts";
import type { TrackSplitter } from "../core/source/track-splitter.ts";
import type { SourcePorts } from "./source-ports.ts";

/** Keeps a standby's log, tracks and media in step with the active source's, so that the standby can go on from there. */
export class LogFollower {
  readonly #ports: SourcePorts;
  readonly #log: RecentLog;
  readonly #tracks: TrackSplitter;
  #followed: string | undefined;
  /** Whether the media has been given exactly the blocks of the log. */
  #isMediaInStep = true;

  constructor(ports: SourcePorts, log: RecentLog, tracks: TrackSplitter) {
    this.#ports = ports;
    this.#log = log;
    this.#tracks = tracks;
  }

  /** The address of the source whose blocks this one takes. */
  get followed(): string | undefined {
    return this.#followed;
  }

  /** Takes the status of the active source, whose lineage may void some blocks of the log. */
  follow(address: string, { lineage, tracks, sourceTimeMs }: NonNullable<SourceStatus["active"]>, nowMs: number): void {
    const { next } = this.#log;
    if (lineage?.terms.length) this.#log.follow(lineage.terms);
    this.#tracks.adopt(tracks);
    this.#log.sampleClock(sourceTimeMs, nowMs);
    this.#isMediaInStep &&= this.#log.next === next;
    if (address !== this.#followed) this.#ports.observer.onFollowing?.(address);
    this.#followed = address;
  }

  /** Takes a block of the active source's. Returns true if the block is new and begins a segment. */
  onBlock(signed: SignedBlock, settings: Settings): boolean {
    const block = asLogged(signed);
    this.#stepMedia();
    if (!this.#log.add(block, settings.latencyMs)) return false;
    this.#tracks.follow(signed, settings);
    this.#giveToMedia(block);
    return beginsSegment(block);
  }

  /** Stops following, because this source claims a term. The media then has the whole log, to find its place in. */
  stop(): void {
    this.#stepMedia();
    this.#followed = undefined;
  }

  /** Notes that this source's own term has ended. The media has published the log's last blocks, and not followed them. */
  onTermEnded(): void {
    this.#isMediaInStep = false;
  }

  /** Gives the media the recent blocks again, after it has published them itself or has followed void ones. */
  #stepMedia(): void {
    if (this.#isMediaInStep) return;
    this.#isMediaInStep = true;
    for (const block of this.#log.blocks) this.#giveToMedia(block);
  }

  #giveToMedia(block: LoggedBlock): void {
    if (!block.isFiller) this.#ports.media.follow(block, this.#log.logOf(block));
  }
}
