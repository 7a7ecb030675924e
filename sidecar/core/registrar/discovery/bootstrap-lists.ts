import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { PeerRecords } from "./peer-records.ts";
import { PeerLists, type StratumOf } from "./peer-lists.ts";
import type { Member } from "../state/member-table.ts";
import type { Tell } from "../placement/placement.ts";

/** Purandare's smart tracker (7.2.1.2): an edge cannot harvest the swarm's addresses by asking again and again. */
const REQUESTS = { burst: 3, perSecond: 0.1 };

/** Gives each edge that organises itself some others to begin with. */
export class BootstrapLists {
  readonly #records: PeerRecords;
  readonly #tell: Tell;
  readonly #random: Random;
  readonly #lists: PeerLists<Member>;
  /** Of the edges that are listed. */
  readonly #requests = new Map<Member, TokenBucket>();

  constructor(records: PeerRecords, tell: Tell, random: Random, stratumOf?: StratumOf) {
    this.#lists = new PeerLists(stratumOf);
    this.#records = records;
    this.#tell = tell;
    this.#random = random;
  }

  /** Lists an edge. Returns whether it needs introducing, because it is new or has moved. */
  put(edge: Member): boolean {
    if (!this.#requests.has(edge)) this.#requests.set(edge, new TokenBucket());
    return this.#lists.put(edge, this.#records.of(edge));
  }

  remove(edge: Member): void {
    this.#lists.remove(edge);
    this.#requests.delete(edge);
  }

  clear(): void {
    this.#lists.clear();
    this.#requests.clear();
  }

  /** Returns false if the edge has asked too often. */
  asked(edge: Member, nowMs: number): boolean {
    const isAllowed = this.#requests.get(edge)?.take(REQUESTS, nowMs);
    if (isAllowed) this.introduce(edge);
    return isAllowed ?? true;
  }

  introduce(edge: Member): void {
    const others = this.#lists.listFor(edge, this.#records.of(edge), this.#random);
    const records = others.map((other) => this.#records.for(edge, other));
    this.#tell(edge, { $case: "bootstrapList", value: { records } });
  }
}
