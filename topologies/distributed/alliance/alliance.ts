// BEAM (Darshan Purandare, University of Central Florida, 2008, chapters 3 to 5). Edges form alliances of up to five,
// and each edge is in several. It pulls blocks only from its neighbours, the members of its alliances, so blocks pass
// from alliance to alliance. Alliances keep within a zone, except those among the gateways that each zone elects.
//
// - Pulling blocks: ../shared/pull/exchange.ts.
// - The edge's alliances: memberships.ts and membership.ts. Joining one: join-requests.ts asks, admission.ts answers.
// - Which to join and to leave: membership-policy.ts, from starvation.ts and deliveries.ts.
// - Electing a zone's gateways: zone-gateways.ts.
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { PullMessage } from "../../../proto/generated/halocast/v1/pull.ts";
import type { HeldBlock } from "../../../common/model/block.ts";
import { hasLocality, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Strategy } from "../../contract/strategy.ts";
import type { DistributedTopology } from "../../contract/topology.ts";
import { EMPTY_MAP } from "../shared/pull/buffer-map.ts";
import { PullExchange } from "../shared/pull/exchange.ts";
import { Admission } from "./admission.ts";
import { MembershipPolicy } from "./membership-policy.ts";
import { ZoneGateways } from "./zone-gateways.ts";
import { isStarved } from "./starvation.ts";
import { isUpToDate, STRIPE_CLASSES } from "./membership.ts";
import { Memberships } from "./memberships.ts";
import { JoinRequests } from "./join-requests.ts";

const REVIEW_MS = 250;
/** A neighbour is dropped after this long without a buffer map. Even with nothing new, it sends one each second. */
const SILENCE_MS = 3500;
/** A neighbour with less published upload than this, in streams, is not blamed for sending nothing. */
const ABLE_STREAMS = 0.5;
/** The longest that a neighbour may take to send one block. */
const SLOWEST_SHARE_OF_LATENCY = 1 / 8;
/** The import rank of an edge that is not a block's gateway. It may stand in for the gateway when time runs short. */
const STAND_IN_RANK = 2;

export const ALLIANCE: DistributedTopology = {
  /** BEAM's power nodes are the roots, ranked by their utility factor. */
  rootScore: ({ streams, contribution }) => contribution?.utility(streams) ?? streams,
  /** Alliances take a few round trips to form, and the zones' gateways as many again to meet. */
  transition: { meetingMs: 5000, dismantlingMs: 4000 },
  createStrategy: (context) => new AllianceStrategy(context),
};

/** One edge's part in BEAM. Its neighbours are both its suppliers and its children. */
export class AllianceStrategy extends PullExchange implements Strategy {
  readonly hops = undefined;
  readonly memberships = new Memberships(this.context);
  readonly gateways = new ZoneGateways(this.context);
  readonly #joinRequests = new JoinRequests(this.context, this.memberships);
  readonly #admission = new Admission(this.context, this.memberships, this.gateways);
  readonly #policy = new MembershipPolicy(this.context, this.memberships, this.#joinRequests, this.gateways);
  /** The neighbours that the exchange and the others were last given. */
  #knownNeighbours: ReadonlyMap<string, PeerRecord> | undefined;
  /** By stripe class, the ids of the members of this edge's alliances of gateways. */
  #remoteGateways: ReadonlySet<string>[] = [];
  #reviewAtMs: number | undefined;
  #awakeSinceMs = -Infinity;

  hasPullSlot(id: string): boolean {
    return this.memberships.neighbours.has(id);
  }

  /** Puts a gateway's pull first, because its whole zone waits for the block. */
  isPriorityPull(id: string, sequence: number): boolean {
    return this.#remoteGateways[sequence % STRIPE_CLASSES]?.has(id) ?? false;
  }

  override onMessage(received: Received, nowMs: number): void {
    const { from, records } = received;
    const known = this.memberships.neighbours.get(from.id);
    if (known && !isUpToDate(known, from)) this.memberships.updateRecord(from);
    if (received.body.$case !== "alliance") return super.onMessage(received, nowMs);
    const { body } = received.body.value;
    if (body?.$case === "request") this.#admission.onRequest(from, body.value, nowMs);
    else if (body?.$case === "referral") this.#joinRequests.onReferral(from, body.value.scope, records[0], nowMs);
    else if (body?.$case === "leave") this.memberships.onLeave(from, body.value.alliance);
    else if (body?.$case === "removalVote") this.memberships.onRemovalVote(from, body.value.alliance, records[0]);
    else if (body?.$case === "gatewayClaims") this.gateways.onClaims({ from, body: body.value, records }, nowMs);
    else if (body?.$case === "memberList") {
      const isAwaited = this.#joinRequests.awaits(from, body.value.scope);
      if (this.memberships.onMemberList({ from, body: body.value, records }, isAwaited, nowMs))
        this.#joinRequests.end(body.value.scope);
    }
  }

  /** Treats a very slow neighbour as alive, empty and busy. Pulls from it would time out, and it would be avoided. */
  override onMap(from: PeerRecord, map: PullMessage, nowMs: number): void {
    const { bitrateBps, blocksPerSecond, latencyMs } = this.context.config;
    const isTooSlow =
      (1000 * bitrateBps) / blocksPerSecond > from.attributes.uploadBps * latencyMs * SLOWEST_SHARE_OF_LATENCY;
    super.onMap(from, isTooSlow ? { ...EMPTY_MAP, loadMs: latencyMs } : map, nowMs);
  }

  override onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void {
    this.#policy.deliveries.onBlock(from.id);
    super.onBlock(held, from, isPushed);
    const gateways = this.#remoteGateways[held.block.sequence % STRIPE_CLASSES];
    if (gateways?.size) this.announce(gateways, held.heldAtMs);
  }

  onPeerLost(id: string): void {
    this.#joinRequests.onPeerLost(id);
    this.memberships.drop(id);
  }

  /** Drops a free rider, since a membership has no price to lower. */
  onAuditResult(id: string, isFreeRider: boolean): void {
    if (isFreeRider) this.memberships.drop(id);
  }

  override advance(nowMs: number): number {
    if (nowMs >= (this.#reviewAtMs ??= nowMs + REVIEW_MS * this.context.random())) this.#review(nowMs);
    this.#setNeighbours(nowMs);
    const electAtMs = hasLocality(this.context.record) ? this.gateways.advance(nowMs) : Infinity;
    return Math.min(this.#reviewAtMs, electAtMs, super.advance(nowMs));
  }

  protected override importRankOf(sequence: number): number {
    return this.gateways.isOwn(sequence) ? 0 : STAND_IN_RANK;
  }

  /** Drops the neighbours that are silent or withhold blocks, and reviews the memberships. */
  #review(nowMs: number): void {
    // After a pause of this edge's own, every neighbour would seem silent.
    if (nowMs - (this.#reviewAtMs ?? nowMs) > SILENCE_MS / 4) this.#awakeSinceMs = nowMs;
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const isShort = isStarved(this.context, this);
    for (const neighbour of this.parents) {
      const heardAtMs = Math.max(this.#awakeSinceMs, this.statsOf(neighbour.id)?.heardAtMs ?? nowMs);
      if (nowMs - heardAtMs > SILENCE_MS || (isShort && this.#isWithholding(neighbour)))
        this.memberships.drop(neighbour.id);
    }
    this.memberships.updateRecord(this.context.record);
    this.#joinRequests.expire(nowMs);
    this.#policy.review(isShort, nowMs);
  }

  /** Whether a neighbour could send blocks and sends none. One in another zone is excused if it is seldom asked. */
  #isWithholding(neighbour: PeerRecord): boolean {
    const isAsked = isNear(this.context.record, neighbour) || this.gateways.own.length > 1;
    const isAble = neighbour.attributes.uploadBps >= ABLE_STREAMS * this.context.config.bitrateBps;
    return isAsked && isAble && this.#policy.deliveries.isIdle(neighbour.id);
  }

  #setNeighbours(nowMs: number): void {
    if (this.memberships.neighbours === this.#knownNeighbours) return;
    this.#knownNeighbours = this.memberships.neighbours;
    const neighbours = [...this.#knownNeighbours.values()];
    this.setSuppliers(neighbours, nowMs);
    this.setChildren(neighbours);
    this.#remoteGateways = Array.from({ length: STRIPE_CLASSES }, (_, stripeClass) => {
      const members = this.memberships.all.flatMap(({ scope, members }) => (scope === stripeClass ? members : []));
      return new Set(members.map(({ id }) => id));
    });
    this.#policy.deliveries.setNeighbours(neighbours);
    this.gateways.setNeighbours(neighbours, nowMs);
  }
}
