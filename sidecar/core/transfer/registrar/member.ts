import type { TransferHeartbeat } from "../../../../proto/generated/halocast/v1/transfer.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { WHOLE_SHARE } from "../limits.ts";

/** The time over which rates are averaged. */
const RATE_MS = 2000;
const MAX_UPLOAD_BPS = 1e12;

/**
 * Why a link exists. `site` and `swarm` links are between edges, within a site and beyond it. A `feed` is one from the
 * source or an angel, or to either. A `rescue` goes to an edge whose other links bring nothing.
 */
export type LinkKind = "site" | "swarm" | "feed" | "rescue";

/** A peer that has a session with the registrar. Only `LinkGraph` changes its links. */
export class Member {
  readonly session: number;
  record: PeerRecord;
  heartbeat: TransferHeartbeat;
  heardAtMs: number;
  /** When the peer last gained a piece or a page, or was last given a chance to. */
  progressAtMs: number;
  /** Since when the peer has shown every file, as far as this session knows. */
  shownAtMs: number | undefined;
  sentBps = 0;
  #arrivingBps = 0;
  #gainedBps = 0;
  readonly senders = new Map<Member, LinkKind>();
  readonly receivers = new Set<Member>();
  /** The pieces that this edge brings into its site. */
  share = WHOLE_SHARE;
  /** Whether cloud pods ignore that share, because the site's own uploads are too slow to pass one copy round in time. */
  isSiteShort = false;
  /** Whether several peers have had invalid data from this one. It is then nobody's sender. */
  isBarred = false;
  /** Whether the version is released together. */
  isTogether = false;

  constructor(session: number, record: PeerRecord, heartbeat: TransferHeartbeat, nowMs: number) {
    this.session = session;
    this.record = record;
    this.heartbeat = heartbeat;
    this.heardAtMs = this.progressAtMs = nowMs;
  }

  get id(): string {
    return this.record.id;
  }

  get role(): string {
    return this.record.role;
  }

  /** The edges that share a zone and a LAN are a site. It is empty for a peer with neither. */
  get site(): string {
    const { zone = "", attributes } = this.record;
    return zone || attributes.lan ? `${zone}/${attributes.lan}` : "";
  }

  get uploadBps(): number {
    const { uploadBps, measuredUploadBps, isPaused } = this.heartbeat;
    return isPaused ? 0 : Math.min(uploadBps, measuredUploadBps || Infinity, MAX_UPLOAD_BPS);
  }

  /** The rate of useful pieces. Some that arrive are second copies, and some that are gained come from an earlier version. */
  get receivedBps(): number {
    return Math.min(this.#arrivingBps, this.#gainedBps);
  }

  get isComplete(): boolean {
    const { isManifestWhole, heldPieces, describedPieces } = this.heartbeat;
    return isManifestWhole && heldPieces >= describedPieces;
  }

  get canSend(): boolean {
    return this.uploadBps > 0 && !this.isBarred;
  }

  /** Whether this is an edge that lacks something and can take it now. */
  get isReceiving(): boolean {
    const { isPaused, problem, hasFailed } = this.heartbeat;
    return this.role === "edge" && !this.isComplete && !isPaused && !problem && !hasFailed;
  }

  /** Whether this is an edge that has finished, and keeps its links from other edges so that a release can spread. */
  get awaitsRelease(): boolean {
    const { isReleased, isPaused } = this.heartbeat;
    return this.isTogether && this.role === "edge" && this.isComplete && !isReleased && !isPaused;
  }

  /** Takes a heartbeat, and returns the bytes that were sent and received since the last. */
  hear(heartbeat: TransferHeartbeat, nowMs: number): { sent: number; received: number } {
    const last = this.heartbeat;
    const sent = Math.max(0, heartbeat.sentBytes - last.sentBytes);
    const received = Math.max(0, heartbeat.receivedBytes - last.receivedBytes);
    const elapsedMs = Math.max(1, nowMs - this.heardAtMs);
    const weight = Math.min(1, elapsedMs / RATE_MS);
    const averaged = (bps: number, bytes: number): number =>
      bps + (bps > 0 ? weight : Math.min(1, elapsedMs / 500)) * ((8000 * bytes) / elapsedMs - bps);
    this.sentBps = averaged(this.sentBps, sent);
    this.#arrivingBps = averaged(this.#arrivingBps, received);
    this.#gainedBps = averaged(this.#gainedBps, Math.max(0, heartbeat.heldBytes - last.heldBytes));
    if (!this.isReceiving || heartbeat.heldPieces !== last.heldPieces || heartbeat.pages !== last.pages)
      this.progressAtMs = nowMs;
    this.heartbeat = heartbeat;
    this.heardAtMs = nowMs;
    // An edge stays released when a file is damaged, but does not show that file.
    this.shownAtMs = heartbeat.isReleased && this.isComplete ? (this.shownAtMs ?? nowMs) : undefined;
    return { sent, received };
  }

  sendersOf(kind: LinkKind): Member[] {
    const senders: Member[] = [];
    for (const [sender, its] of this.senders) if (its === kind) senders.push(sender);
    return senders;
  }
}
