import type {
  PoolConfig,
  PoolHeartbeat,
  PoolMessage,
  PoolReport,
  PoolSettings,
} from "../../../proto/generated/halocast/v1/pool.ts";
import type { DenyList } from "../../../proto/generated/halocast/v1/session.ts";
import { SetMap } from "../../../common/base/set-map.ts";
import { MAX_PEERS } from "../../../common/model/channel-limits.ts";
import { invitationEndOf, isOutside, type Credential } from "../../../common/model/credential.ts";
import { POOL_SILENCE_MS } from "../../../common/model/pool.ts";
import { Roster } from "../protocol/roster.ts";
import type { Origin } from "../registrar/membership/admission.ts";
import { DenyListState } from "../registrar/membership/deny-list.ts";
import { presentEdges } from "./pool-roster.ts";
import { slateFaultsOf } from "./slate-faults.ts";

/** How often the driver calls `advance` when nothing happens. */
export const POOL_TICK_MS = 1000;

export type PoolAction =
  | { type: "tell"; session: number; message: PoolMessage }
  /** `isRefusal` means that the edge was never a member in this session. */
  | { type: "close"; session: number; reason: string; isRefusal: boolean }
  | { type: "deny"; denyList: DenyList };

/** An edge that has a session with the pool. */
interface PoolMember extends Origin {
  readonly session: number;
  heartbeat: PoolHeartbeat;
  heardAtMs: number;
}

/**
 * Admits a pool's edges, and tells them which channels to carry. It is in no block's path: an edge goes on with the
 * channels that it has while the registrar is away. The driver reports events, then calls `advance` for the actions.
 *
 * Invariant: no two members have the same id, and each is in all three tables.
 */
export class PoolRegistrar {
  readonly roster: Roster;
  readonly #startedAtMs: number;
  readonly #denyList: DenyListState;
  readonly #bySession = new Map<number, PoolMember>();
  readonly #byId = new Map<string, PoolMember>();
  readonly #byInvitation = new SetMap<string, PoolMember>();
  #settings: PoolSettings;
  #actions: PoolAction[];
  #reviewedAtMs: number;

  constructor(settings: PoolSettings, generation: number, nowMs: number) {
    this.#settings = settings;
    this.roster = new Roster(`${nowMs}`);
    this.#startedAtMs = this.#reviewedAtMs = nowMs;
    this.#denyList = new DenyListState({ newest: [] }, generation, settings, undefined, nowMs);
    this.#actions = [{ type: "deny", denyList: this.#denyList.current }];
  }

  get settings(): PoolSettings {
    return this.#settings;
  }

  /** When the first of the members' invitations expires, or 0 if none does. */
  get firstExpiryMs(): number {
    const ends = [...this.#bySession.values()].map(({ credential }) => invitationEndOf(credential) || Infinity);
    return ends.some(Number.isFinite) ? Math.min(...ends) : 0;
  }

  /** Whether the edge with this id and this key is a member, and no channel has blacklisted it. */
  isInGoodStanding({ id, key }: Pick<Credential, "id" | "key">): boolean {
    return this.#byId.get(id)?.credential.key === key && !this.#settings.blacklisted?.ids.includes(id);
  }

  configure(settings: PoolSettings, nowMs: number): void {
    const configsOf = (): string => JSON.stringify([this.#configFor(true), this.#configFor(false)]);
    const before = configsOf();
    this.#settings = settings;
    for (const member of [...this.#bySession.values()]) {
      const problem = this.#credentialProblem(member.credential);
      if (problem) this.#drop(member, problem);
    }
    if (configsOf() !== before) for (const member of this.#bySession.values()) this.#tellConfig(member);
    this.#publishDenyList(nowMs);
  }

  /** Notes that the pool has a new certificate authority. */
  rotate(generation: number, nowMs: number): void {
    this.#denyList.rotate(generation, nowMs);
    this.#publishDenyList(nowMs);
  }

  /** Takes a heartbeat. The first of a session asks to join. */
  hear(session: number, origin: Origin, heartbeat: PoolHeartbeat, nowMs: number): void {
    const member = this.#bySession.get(session);
    if (member) Object.assign(member, { heartbeat, heardAtMs: nowMs });
    else this.#join({ ...origin, session, heartbeat, heardAtMs: nowMs });
  }

  sessionClosed(session: number): void {
    const member = this.#bySession.get(session);
    if (member) this.#remove(member);
  }

  advance(nowMs: number): PoolAction[] {
    if (nowMs - this.#reviewedAtMs >= POOL_TICK_MS / 2) this.#review(nowMs);
    return this.#actions.splice(0);
  }

  report(nowMs: number): PoolReport {
    const members = [...this.#bySession.values()];
    const plays = members.map(({ heartbeat }) => heartbeat.state?.plays ?? []);
    const slateFaults = slateFaultsOf(
      this.#settings.channels,
      members.map(({ heartbeat }) => heartbeat),
    );
    return {
      ...(slateFaults.length > 0 && { slateFaults: { items: slateFaults } }),
      ageMs: nowMs - this.#startedAtMs,
      roster: this.roster.cursor,
      generation: this.#denyList.current.generation,
      edges: members.length,
      outsideEdges: members.filter(({ credential }) => isOutside(credential)).length,
      watchingEdges: plays.filter((played) => played.length > 0).length,
      stalledEdges: plays.filter((played) => played.some(({ isPlaying }) => !isPlaying)).length,
    };
  }

  #review(nowMs: number): void {
    // Heartbeats wait in the sockets while this process is paused, so that time is held against no edge.
    const pausedMs = Math.max(0, nowMs - this.#reviewedAtMs - 2 * POOL_TICK_MS);
    this.#reviewedAtMs = nowMs;
    for (const member of [...this.#bySession.values()]) {
      member.heardAtMs = Math.min(nowMs, member.heardAtMs + pausedMs);
      if (nowMs - member.heardAtMs > POOL_SILENCE_MS) this.#drop(member, "its heartbeats have stopped");
    }
    for (const edge of presentEdges([...this.#bySession.values()], this.#settings)) this.roster.update(edge, nowMs);
    this.#publishDenyList(nowMs);
  }

  #join(member: PoolMember): void {
    const { session, credential } = member;
    const reason = this.#credentialProblem(credential) ?? this.#roomProblem(credential);
    if (reason) return void this.#actions.push({ type: "close", session, reason, isRefusal: true });
    const earlier = this.#byId.get(credential.id);
    if (earlier) {
      // An edge opens a session for each new certificate. It has not left, so the roster stays as it is.
      this.#unlist(earlier);
      this.#close(earlier, "the edge has opened another session");
    }
    this.#bySession.set(session, member);
    this.#byId.set(credential.id, member);
    this.#byInvitation.add(credential.invitation, member);
    this.#tell(member, { $case: "denyList", value: this.#denyList.current });
    this.#tellConfig(member);
  }

  #credentialProblem(credential: Credential): string | undefined {
    const { revoked, admitsOutside } = this.#settings;
    if (revoked.includes(credential.invitation) || revoked.includes(credential.id)) return "it is revoked";
    return isOutside(credential) && !admitsOutside ? "the pool takes no outside edges. Set spec.outside" : undefined;
  }

  #roomProblem(credential: Credential): string | undefined {
    const { id, key, invitation, maxUses } = credential;
    const holder = this.#byId.get(id)?.credential;
    if (holder)
      return holder.key === key ? undefined : `another edge has the name ${id}. Give each a --name of its own`;
    if (this.#byId.size >= MAX_PEERS) return `the pool is full: it holds ${MAX_PEERS} edges`;
    if (!isOutside(credential) || this.#byInvitation.get(invitation).size < maxUses) return undefined;
    return `the invitation is for ${maxUses} at a time, and that many edges have joined with it`;
  }

  #drop(member: PoolMember, reason: string): void {
    this.#remove(member);
    this.#close(member, reason);
  }

  #close({ session }: PoolMember, reason: string): void {
    this.#actions.push({ type: "close", session, reason, isRefusal: false });
  }

  #remove(member: PoolMember): void {
    this.roster.left(member.credential.id, member.heartbeat.isLeaving, member.heardAtMs);
    this.#unlist(member);
  }

  #unlist(member: PoolMember): void {
    this.#bySession.delete(member.session);
    this.#byId.delete(member.credential.id);
    this.#byInvitation.delete(member.credential.invitation, member);
  }

  #configFor(isForOutside: boolean): PoolConfig {
    const channels = this.#settings.channels.map(({ name, uid, registrar, outsideRegistrar, slate }) => ({
      name,
      uid,
      registrar: isForOutside ? outsideRegistrar : registrar,
      ...(slate && { slate }),
    }));
    const items = this.#settings.distributions?.items.map((item) => ({
      ...item,
      registrar: isForOutside ? item.outsideRegistrar : item.registrar,
      outsideRegistrar: "",
    }));
    return {
      channels: channels.filter(({ registrar }) => registrar),
      maxBitrateBps: this.#settings.maxBitrateBps,
      ...(items && { distributions: { ...this.#settings.distributions, items } }),
    };
  }

  #tellConfig(member: PoolMember): void {
    this.#tell(member, { $case: "config", value: this.#configFor(isOutside(member.credential)) });
  }

  #publishDenyList(nowMs: number): void {
    if (!this.#denyList.update(this.#settings, [], nowMs)) return;
    const denyList = this.#denyList.current;
    for (const member of this.#bySession.values()) this.#tell(member, { $case: "denyList", value: denyList });
    this.#actions.push({ type: "deny", denyList });
  }

  #tell({ session }: PoolMember, body: PoolMessage["body"]): void {
    this.#actions.push({ type: "tell", session, message: { body } });
  }
}
