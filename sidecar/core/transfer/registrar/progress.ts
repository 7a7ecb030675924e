import {
  EdgeProgress_State,
  type EdgeProgress,
  type TransferHeartbeat,
  type TransferReport,
} from "../../../../proto/generated/halocast/v1/transfer.ts";
import type { Member } from "./member.ts";

const SLOWEST_LISTED = 10;
const MISSING_LISTED = 100;
const OTHER_FILES =
  "The edge has other files than the source under this version, because the origin changed between two reads. " +
  "Change spec.revision to make a new version.";

type LastState = Pick<Member, "heartbeat" | "isComplete" | "shownAtMs">;

/** An edge that is expected or has joined. One without a session is as it last was, if this registrar has seen it. */
export interface KnownEdge {
  readonly name: string;
  readonly member: Member | undefined;
  readonly heartbeat: TransferHeartbeat | undefined;
  /** Whether its manifest is whole and is not the source's. It is then neither complete nor showing the version. */
  readonly hasOtherFiles: boolean;
  readonly isComplete: boolean;
  readonly shownAtMs: number | undefined;
}

/** Knows which edges must have the files: those of the pool's roster, and any other that has a session. */
export class ExpectedEdges {
  #names: ReadonlySet<string> | undefined;
  /** The last state of each expected edge that has left. One that had everything still has it, and holds up no release. */
  readonly #departed = new Map<string, LastState>();

  get hasRoster(): boolean {
    return this.#names !== undefined;
  }

  expect(names: readonly string[]): void {
    this.#names = new Set(names);
    for (const name of this.#departed.keys()) if (!this.#names.has(name)) this.#departed.delete(name);
  }

  onLeft(member: Member): void {
    const { heartbeat, isComplete, shownAtMs } = member;
    if (member.role === "edge" && this.#names?.has(this.#nameOf(member)))
      this.#departed.set(this.#nameOf(member), { heartbeat, isComplete, shownAtMs });
  }

  list(members: readonly Member[]): KnownEdge[] {
    const digest = members.find(({ role }) => role === "source")?.heartbeat.manifestDigest;
    const known = (name: string, member: Member | undefined, last: LastState | undefined): KnownEdge => {
      const { heartbeat, isComplete = false, shownAtMs } = last ?? {};
      const hasOtherFiles = !!digest && !!heartbeat?.manifestDigest && heartbeat.manifestDigest !== digest;
      const state = hasOtherFiles ? { isComplete: false, shownAtMs: undefined } : { isComplete, shownAtMs };
      return { name, member, heartbeat, hasOtherFiles, ...state };
    };
    const edges = members.filter(({ role }) => role === "edge").map((edge) => known(this.#nameOf(edge), edge, edge));
    const joined = new Set(edges.map(({ name }) => name));
    for (const name of this.#names ?? [])
      if (!joined.has(name)) edges.push(known(name, undefined, this.#departed.get(name)));
    return edges;
  }

  /** The roster may name an outside edge by its id, or without its invitation. */
  #nameOf({ id }: Member): string {
    return this.#names?.has(id) ? id : id.replace(/@.*/, "");
  }
}

type Tallies = "ageMs" | "isReleased" | "faulty" | `${string}SentBytes` | "angelReceivedBytes";

/** The part of a report that follows from the members' last heartbeats. */
export function progressOf(
  members: readonly Member[],
  edges: readonly KnownEdge[],
  nowMs: number,
): Omit<TransferReport, Tallies> {
  const withRole = (role: string): Member[] => members.filter((member) => member.role === role);
  const [sources, joined, angels] = [withRole("source"), withRole("edge"), withRole("angel")];
  const receiving = joined.filter(({ isReceiving }) => isReceiving);
  // Only the source's word is taken for the size, unless it is away or is getting its pages back.
  const manifest = (sources[0]?.heartbeat.pages ? sources : members).reduce<TransferHeartbeat | undefined>(
    (most, { heartbeat }) => (most && most.pages >= heartbeat.pages ? most : heartbeat),
    undefined,
  );
  const totalBytes = manifest?.describedBytes ?? 0;
  const lackOf = (heldBytes: number): number => Math.max(0, totalBytes - heldBytes);
  const uploadOf = (member: Member): number => (member.canSend ? member.uploadBps : 0);
  const missing = edges.filter(({ isComplete }) => !isComplete).map(edgeProgressOf);
  const timeLeftOf = ({ heldBytes, receivedBps }: EdgeProgress): number => lackOf(heldBytes) / Math.max(1, receivedBps);
  const downloads = receiving.map(({ heartbeat }) => heartbeat.downloadBps).filter((bps) => bps > 0);
  const shownAtMs = edges.flatMap((edge) => edge.shownAtMs ?? []);
  return {
    totalBytes,
    isManifestWhole: !!manifest?.isManifestWhole,
    sourceHeldBytes: sources[0]?.heartbeat.heldBytes ?? 0,
    edges: edges.length,
    joinedEdges: joined.length,
    completeEdges: edges.length - missing.length,
    releasedEdges: shownAtMs.length,
    shownAgoMs: shownAtMs.length > 0 ? nowMs - shownAtMs.reduce((a, b) => Math.max(a, b)) : undefined,
    receivingEdges: receiving.length,
    heldBytes: sum(edges, ({ heartbeat }) => Math.min(totalBytes, heartbeat?.heldBytes ?? 0)),
    lackingBytes: sum(receiving, ({ heartbeat }) => lackOf(heartbeat.heldBytes)),
    sourceUploadBps: sum(sources, uploadOf),
    edgeUploadBps: sum(joined, uploadOf),
    edgeAllowedBps: sum(joined, ({ canSend, heartbeat }) => (canSend ? heartbeat.uploadBps : 0)),
    angelUploadBps: sum(angels, uploadOf),
    sourceSentBps: sum(sources, ({ sentBps }) => sentBps),
    edgeSentBps: sum(joined, ({ sentBps }) => sentBps),
    angelSentBps: sum(angels, ({ sentBps }) => sentBps),
    receivedBps: sum(receiving, ({ receivedBps }) => receivedBps),
    leastDownloadBps: downloads.length > 0 ? Math.min(...downloads) : 0,
    angels: angels.map(({ id }) => id),
    slowest: missing
      .filter(({ state }) => state === EdgeProgress_State.RECEIVING)
      .sort((a, b) => timeLeftOf(b) - timeLeftOf(a))
      .slice(0, SLOWEST_LISTED),
    // Those that need a person come first, so that the limit never hides them behind edges that are only slow.
    missing: missing
      .sort((a, b) => Number(isUnderWay(a)) - Number(isUnderWay(b)) || (a.name < b.name ? -1 : 1))
      .slice(0, MISSING_LISTED),
  };
}

function isUnderWay({ state }: EdgeProgress): boolean {
  return state === EdgeProgress_State.RECEIVING;
}

function edgeProgressOf({ name, member, heartbeat, hasOtherFiles }: KnownEdge): EdgeProgress {
  return {
    name,
    state: hasOtherFiles ? EdgeProgress_State.BLOCKED : stateOf(member),
    heldBytes: heartbeat?.heldBytes ?? 0,
    receivedBps: member?.receivedBps ?? 0,
    downloadBps: heartbeat?.downloadBps ?? 0,
    problem: hasOtherFiles ? OTHER_FILES : member?.heartbeat.problem || (member?.heartbeat.damage ?? ""),
  };
}

function stateOf(member: Member | undefined): EdgeProgress_State {
  if (!member) return EdgeProgress_State.ABSENT;
  if (member.heartbeat.problem) return EdgeProgress_State.BLOCKED;
  if (member.heartbeat.isPaused) return EdgeProgress_State.PAUSED;
  return member.senders.size > 0 ? EdgeProgress_State.RECEIVING : EdgeProgress_State.UNREACHABLE;
}

function sum<Item>(items: readonly Item[], valueOf: (item: Item) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}
