import { Contact_Approach } from "../../../../proto/generated/halocast/v1/contact.ts";
import { Participation } from "../../../../proto/generated/halocast/v1/demand.ts";
import type { Overflow, Settings } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Join } from "../../../../proto/generated/halocast/v1/session.ts";
import { isAddress } from "../../../../common/base/host-port.ts";
import { scaledRate, TokenBuckets } from "../../../../common/base/token-bucket.ts";
import { isOutside, rateLimitKeyOf, type Credential } from "../../../../common/model/credential.ts";
import { IN_CLUSTER } from "../../../../common/model/reachability.ts";
import { isRole } from "../../../../common/model/role.ts";
import { GATEWAY_VERSION, versionIn } from "../../protocol/protocol-version.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import { siteProblem } from "../state/sites.ts";
import type { Blacklist } from "./blacklist.ts";
import { demandProblem } from "./demands.ts";
import type { Serials } from "./serials.ts";

/** An edge that found the channel full is counted for this long, which is longer than it waits between tries. */
const REFUSED_MS = 60_000;
const MAX_REFUSED = 100_000;
const MAX_NODE_LENGTH = 253;
const MAX_VERSION_LENGTH = 64;
/** Limits the joins for each use of an invitation, or each name in the cluster, because a join moves other peers. */
const JOINS = { burst: 10, perSecond: 0.5 };

/** Who has opened a session, and from which address. */
export interface Origin {
  readonly credential: Credential;
  readonly host: string;
}

/** The refusals that name what was to be joined. */
export interface Refusals {
  readonly hasSource: string;
  readonly noOutsideEdges: string;
  isFull(maxPeers: number): string;
}

const CHANNEL_REFUSALS: Refusals = {
  hasSource: "the channel has a source",
  noOutsideEdges: "the channel takes no outside edges. Set spec.outside",
  isFull: (maxPeers) =>
    `the channel is full: one source holds ${maxPeers} peers. Put further edges on a second channel`,
};

/** Decides who may join. */
export class Admission {
  readonly #members: MemberTable;
  readonly #blacklist: Pick<Blacklist, "leftMs" | "usesOf">;
  readonly #serials: Pick<Serials, "take">;
  readonly #maxPeers: number;
  readonly #refusals: Refusals;
  readonly #joins = new TokenBuckets();
  /** When each edge last found the channel full, from the least recent to the most. */
  readonly #refusedAtMs = new Map<string, number>();

  constructor(
    members: MemberTable,
    blacklist: Pick<Blacklist, "leftMs" | "usesOf">,
    serials: Pick<Serials, "take">,
    maxPeers = Infinity,
    refusals = CHANNEL_REFUSALS,
  ) {
    this.#refusals = refusals;
    this.#serials = serials;
    this.#maxPeers = maxPeers;
    this.#members = members;
    this.#blacklist = blacklist;
  }

  /** Counts a join, and returns the new member's record or the reason to refuse the join. */
  admit(session: number, origin: Origin, join: Join, settings: Settings, nowMs: number): Member | string {
    const { credential } = origin;
    const { role } = credential;
    if (!isRole(role)) return "the role is unknown";
    const problem =
      joinProblem(join) ??
      versionProblem(credential, join, settings) ??
      this.#identityProblem(credential, settings, nowMs) ??
      this.#roomProblem(credential, nowMs);
    if (problem) return problem;
    this.#refusedAtMs.delete(credential.id);
    const maxUses = Math.max(1, credential.maxUses);
    const joins = this.#joins.of(rateLimitKeyOf(credential));
    const isAllowed = joins.take(scaledRate(JOINS, maxUses), nowMs);
    if (!isAllowed) return "it joins too often";
    return newMember(
      { session, serial: this.#serials.take(session, join.resumption?.serial), role },
      origin,
      join,
      nowMs,
    );
  }

  /** The member that keeps a newcomer from its name. An edge could otherwise throw out any peer by taking its name. */
  rivalOf({ id, key, role }: Credential): Member | undefined {
    const holder = this.#members.byId(id);
    return role === "edge" && holder?.contact.key !== key ? holder : undefined;
  }

  /** The edges that are being refused because the channel is full, if any are. */
  overflow(nowMs: number): Overflow | undefined {
    const refusedEdges = [...this.#refusedAtMs.values()].filter((atMs) => nowMs - atMs < REFUSED_MS).length;
    return refusedEdges > 0 ? { refusedEdges, maxPeers: this.#maxPeers } : undefined;
  }

  #identityProblem(credential: Credential, settings: Settings, nowMs: number): string | undefined {
    const { id, role } = credential;
    const { source } = this.#members;
    if (source && (role === "source" || id === source.contact.id)) return this.#refusals.hasSource;
    if (!source && role !== "source") return "the source has not started";
    const leftMs = role === "edge" ? this.#blacklist.leftMs(id, nowMs) : 0;
    return leftMs > 0
      ? `${id} is blacklisted for ${Math.ceil(leftMs / 1000)} s more`
      : credentialProblem(credential, settings, this.#refusals);
  }

  #roomProblem(credential: Credential, nowMs: number): string | undefined {
    const { id, invitation, maxUses } = credential;
    if (this.rivalOf(credential)) return `another peer has the name ${id}. Give each edge a --name of its own`;
    if (this.#members.byId(id)) return undefined;
    // Cloud pods are few, and a full channel must still be able to rent one or to replace its store.
    if (credential.role === "edge" && this.#members.size >= this.#maxPeers) return this.#refuseAsFull(id, nowMs);
    // A blacklisted edge keeps its use of the invitation, so that a new name does not bring it back.
    const taken = this.#members.usesOf(invitation) + this.#blacklist.usesOf(invitation);
    if (!isOutside(credential) || taken < maxUses) return undefined;
    return `the invitation is for ${maxUses} at a time, and that many edges have joined with it or are blacklisted`;
  }

  #refuseAsFull(id: string, nowMs: number): string {
    this.#refusedAtMs.delete(id);
    this.#refusedAtMs.set(id, nowMs);
    for (const [oldest, atMs] of this.#refusedAtMs) {
      if (nowMs - atMs < REFUSED_MS && this.#refusedAtMs.size <= MAX_REFUSED) break;
      this.#refusedAtMs.delete(oldest);
    }
    return this.#refusals.isFull(this.#maxPeers);
  }
}

/** Why the settings shut a peer out, if they do. */
export function credentialProblem(
  credential: Credential,
  { revoked, outsideAddresses }: Settings,
  refusals = CHANNEL_REFUSALS,
): string | undefined {
  const { id, role, invitation } = credential;
  if (revoked.includes(invitation) || (role === "edge" && revoked.includes(id))) return "it is revoked";
  if (isOutside(credential) && !outsideAddresses.source) return refusals.noOutsideEdges;
  return undefined;
}

/** An edge that could join, but could not dial any cloud pod, would look well and have no picture. */
function versionProblem(credential: Credential, join: Join, { outsideAddresses }: Settings): string | undefined {
  const isTooOld = isOutside(credential) && outsideAddresses.gateway && versionIn(join) < GATEWAY_VERSION;
  return isTooOld ? "this edge is too old for the channel's gateway. Update it, or set spec.outside.cloud" : undefined;
}

function joinProblem({ address, node, remembered, profiledBps, uploadBps, demand }: Join): string | undefined {
  const ofDemand = demand && demandProblem(demand);
  if (ofDemand) return ofDemand;
  if (!isAddress(address)) return "the address is not host:port";
  if (node.length > MAX_NODE_LENGTH) return "the node's name is too long";
  const uploads = [profiledBps, uploadBps].map((bps) => siteProblem({ zone: "", uploadBps: bps }));
  return uploads.find(Boolean) ?? (remembered && siteProblem(remembered));
}

function newMember(
  { session, serial, role }: Pick<Member, "session" | "serial" | "role">,
  { credential, host }: Origin,
  join: Join,
  nowMs: number,
): Member {
  const { id, key } = credential;
  const isInside = !isOutside(credential);
  return {
    session,
    serial,
    contact: { id, role, key, address: join.address, approach: Contact_Approach.DIRECT, relays: [] },
    credential,
    role,
    protocolVersion: versionIn(join),
    version: (join.version ?? "").slice(0, MAX_VERSION_LENGTH),
    node: isInside ? join.node : "",
    host,
    rememberedSite: isInside ? join.remembered : undefined,
    rememberedBps: role === "edge" ? join.profiledBps : undefined,
    joinedAtMs: nowMs,
    position: IN_CLUSTER,
    heardAtMs: nowMs,
    heartbeat: undefined,
    demand: role === "edge" ? join.demand : undefined,
    participation: Participation.WATCHING,
    wokeAtMs: -Infinity,
    status: "active",
  };
}
