import { Signal_Kind, type Signal } from "../../../../proto/generated/halocast/v1/nat.ts";
import type { Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Random } from "../../../../common/base/random.ts";
import { TokenBucket, TokenBuckets } from "../../../../common/base/token-bucket.ts";
import { canLinkTo } from "../../../../common/model/peer-record.ts";
import type { Member } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { AggregationSeeder } from "../tuning/aggregation-seeder.ts";
import { FallbackFeeds } from "./fallback-feeds.ts";
import { LIST_REQUESTS, PeerLists, type StratumOf } from "./peer-lists.ts";
import type { PeerRecords } from "./peer-records.ts";

/** Limits an edge's signals to edges that it was not assigned. A link takes one, or up to eight if the other is gone. */
const SIGNALS = { burst: 64, perSecond: 16 };

interface Deps {
  readonly outbox: Outbox;
  readonly records: PeerRecords;
  readonly averages: AggregationSeeder;
  readonly random: Random;
  readonly stratumOf: StratumOf | undefined;
}

/**
 * The registrar's services to edges that choose their own parents: bootstrap lists, NAT signals between any two of
 * them, fallback feeds from the cloud, and the seeding of their averages. Other topologies have no tracker.
 */
export class Tracker {
  readonly fallbacks = new FallbackFeeds();
  readonly averages: AggregationSeeder;
  readonly #deps: Deps;
  readonly #lists: PeerLists<Member>;
  /** The edges that are owed a bootstrap list, because they are new or have moved. */
  readonly #newcomers = new Set<Member>();
  /** Invariant: the keys are the edges that are in `#lists`. */
  readonly #listRequests = new Map<Member, TokenBucket>();
  readonly #signals = new TokenBuckets();

  constructor(deps: Deps) {
    this.#deps = deps;
    this.averages = deps.averages;
    this.#lists = new PeerLists(deps.stratumOf);
  }

  /** Lists an edge, or brings its listing up to date. */
  put(edge: Member): void {
    if (!this.#listRequests.has(edge)) this.#listRequests.set(edge, new TokenBucket());
    if (this.#lists.put(edge, this.#deps.records.of(edge))) this.#newcomers.add(edge);
  }

  unlist(member: Member): void {
    this.#lists.remove(member);
    this.#listRequests.delete(member);
    this.#newcomers.delete(member);
  }

  /** Sends the bootstrap lists that are owed. */
  flush(): void {
    for (const edge of this.#newcomers) this.#sendList(edge);
    this.#newcomers.clear();
  }

  /** Answers a listed edge's request for another bootstrap list. Returns false if the edge has asked too often. */
  listAgain(edge: Member, nowMs: number): boolean {
    const isAllowed = this.#listRequests.get(edge)?.take(LIST_REQUESTS, nowMs);
    if (isAllowed) this.#sendList(edge);
    return isAllowed ?? true;
  }

  heartbeat(edge: Member, { averages }: Heartbeat, nowMs: number): void {
    const initialMass = this.averages.heard(edge.contact.id, averages, nowMs);
    if (initialMass) this.#deps.outbox.tell(edge, { $case: "initialMass", value: initialMass });
  }

  /** Passes a signal between any two edges that can link, with the sender's record, which the receiver may lack. */
  passSignal(from: Member, to: Member, signal: Signal, nowMs: number): void {
    const { outbox, records } = this.#deps;
    if (from.role !== "edge" || to.role !== "edge" || !canLinkTo(records.of(from), records.of(to))) return;
    if (!this.#signals.of(from.contact.id).take(SIGNALS, nowMs)) return;
    // Other edges must not be able to use up an edge's signals by having it answer them.
    if (signal.kind === Signal_Kind.OFFER) this.#signals.of(to.contact.id).refund();
    outbox.tell(to, { $case: "signal", value: { ...signal, record: records.of(from) } });
  }

  #sendList(edge: Member): void {
    const { outbox, records, random } = this.#deps;
    const others = this.#lists.listFor(edge, records.of(edge), random);
    outbox.tell(edge, { $case: "bootstrapList", value: { records: others.map((other) => records.for(edge, other)) } });
  }
}
