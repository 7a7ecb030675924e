import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type {
  DistributionJoin,
  DistributionMessage,
  DistributionWelcome,
} from "../../../proto/generated/halocast/v1/distribution.ts";
import type { Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import { Settings } from "../../../proto/generated/halocast/v1/report.ts";
import { Heartbeat, Join, type DenyList, type PeerMessage } from "../../../proto/generated/halocast/v1/session.ts";
import type { TransferPlan } from "../../../proto/generated/halocast/v1/transfer.ts";
import type { Random } from "../../../common/base/random.ts";
import { MAX_PEERS } from "../../../common/model/channel-limits.ts";
import { isOutside } from "../../../common/model/credential.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import { PROTOCOL_VERSION } from "../protocol/protocol-version.ts";
import { AddressBook, type RouteThrough } from "../registrar/discovery/address-book.ts";
import { OutsideEdges } from "../registrar/discovery/outside-edges.ts";
import type { SignRecord } from "../registrar/discovery/peer-records.ts";
import { Admission, credentialProblem, type Origin, type Refusals } from "../registrar/membership/admission.ts";
import { DenyListState } from "../registrar/membership/deny-list.ts";
import { MemberTable, PerMember, type Member } from "../registrar/state/member-table.ts";
import { Outbox } from "../registrar/state/outbox.ts";
import { siteOf } from "../registrar/state/sites.ts";
import type { UsableSettings } from "./distribution-settings.ts";

/**
 * How long an outside edge may take to find its LAN before it is placed without one. Placed at once, each edge of a site
 * would begin to bring in a copy of its own.
 */
const DISCOVERY_MS = 8000;
const REFUSALS: Refusals = {
  hasSource: "the distribution has a source",
  noOutsideEdges: "the distribution's pool takes no outside edges. Set spec.outside of the EdgePool",
  isFull: (maxPeers) =>
    `the distribution is full: one source holds ${maxPeers} peers. Put further edges in a second pool`,
};
/** The transfer's registrar drops a peer that lies from its plans, so nobody is blacklisted here. */
const NO_BLACKLIST = { newest: [], leftMs: () => 0, usesOf: () => 0 };

export type MembersAction =
  | { type: "tell"; session: number; message: DistributionMessage }
  /** The peer is ready for the transfer's registrar, or its record has changed. */
  | { type: "place"; session: number; record: PeerRecord }
  | { type: "close"; session: number; reason: string }
  | { type: "deny"; denyList: DenyList };

export interface MembersOptions {
  readonly generation: number;
  readonly recordKey: string;
  readonly signRecord: SignRecord;
  readonly routeThrough: RouteThrough | undefined;
  readonly random: Random;
}

/**
 * Admits a distribution's peers, and knows how each reaches another, with the same parts as a channel's registrar. The
 * driver reports events, then calls `advance` for the actions, and `review` once a second.
 */
export class DistributionMembers {
  readonly #recordKey: string;
  readonly #members = new MemberTable();
  readonly #outbox = new Outbox();
  readonly #admission = new Admission(this.#members, NO_BLACKLIST, { take: (session) => session }, MAX_PEERS, REFUSALS);
  readonly #tuning: { settings: Settings };
  readonly #addressBook: AddressBook;
  readonly #outside: OutsideEdges;
  readonly #denyList: DenyListState;
  /** What each member was last told or placed with, in JSON, and the ids in its latest plan. */
  readonly #told = new PerMember(() => ({ welcome: "", record: "", linked: new Set<string>() }));
  /** The outside edges that are still finding their LAN. */
  readonly #discovering = new Set<Member>();
  readonly #actions: MembersAction[] = [];
  #settings: UsableSettings;

  constructor(settings: UsableSettings, options: MembersOptions, nowMs: number) {
    const { generation, signRecord, routeThrough, random } = options;
    const [members, outbox, tuning] = [this.#members, this.#outbox, { settings: asOfChannel(settings) }];
    const addressBook = new AddressBook(members, tuning, routeThrough);
    this.#settings = settings;
    this.#recordKey = options.recordKey;
    this.#tuning = tuning;
    this.#addressBook = addressBook;
    this.#outside = new OutsideEdges({ members, outbox, addressBook, signRecord, tuning, random, holdsTrials: true });
    this.#denyList = new DenyListState(NO_BLACKLIST, generation, settings.pool, undefined, nowMs);
    this.#actions.push({ type: "deny", denyList: this.#denyList.current });
  }

  configure(settings: UsableSettings, nowMs: number): void {
    if (JSON.stringify(settings) === JSON.stringify(this.#settings)) return;
    this.#settings = settings;
    this.#tuning.settings = asOfChannel(settings);
    for (const member of [...this.#members]) {
      const problem = credentialProblem(member.credential, this.#tuning.settings, REFUSALS);
      if (problem) this.#drop(member, problem);
      else this.#refresh(member);
    }
    this.review(nowMs);
  }

  /** Notes that the pool has a new certificate authority. */
  rotate(generation: number, nowMs: number): void {
    this.#denyList.rotate(generation, nowMs);
  }

  join(session: number, origin: Origin, { address, node, natStatus }: DistributionJoin, nowMs: number): void {
    if (this.#members.bySession(session)) return;
    const { credential } = origin;
    const holder = this.#members.byId(credential.id);
    if (holder && holder.contact.key === credential.key) this.#drop(holder, "the peer has opened another session");
    const join = { ...Join.decode(new Uint8Array()), address, node, protocolVersion: PROTOCOL_VERSION };
    const member = this.#admission.admit(session, origin, join, this.#tuning.settings, nowMs);
    if (typeof member === "string") return void this.#actions.push({ type: "close", session, reason: member });
    if (holder && this.#members.has(holder)) this.#drop(holder, "another pod has taken its name");
    this.#members.add(member);
    this.#outbox.tell(member, { $case: "denyList", value: this.#denyList.current });
    if (isOutside(credential)) this.#outside.joined(member, natStatus);
    if (isOutside(credential) && !natStatus) this.#discovering.add(member);
    this.#refresh(member);
  }

  left(session: number): void {
    const member = this.#members.bySession(session);
    if (!member) return;
    this.#outside.left(member);
    this.#discovering.delete(member);
    this.#members.delete(member);
  }

  hearRelays(session: number, relays: string[]): void {
    const member = this.#members.bySession(session);
    if (member) this.#members.setHeartbeat(member, { ...Heartbeat.decode(new Uint8Array()), relays });
  }

  hearTraversal(session: number, { body }: PeerMessage, nowMs: number): void {
    const member = this.#members.bySession(session);
    if (!member) return;
    if (body?.$case === "signal") this.#passSignal(member, body.value);
    if (body?.$case === "peerRequest") this.#outside.listPeers(member, nowMs);
    if (body?.$case === "networkTrialResult") this.#outside.hearTrialResult(member, body.value, nowMs);
    if (body?.$case !== "natStatus") return;
    this.#outside.hearNatStatus(member, body.value, nowMs);
    this.#discovering.delete(member);
    this.#refresh(member);
  }

  /** Returns a plan with the contacts by which this session's peer reaches the others. */
  addressed(session: number, plan: TransferPlan): TransferPlan {
    const member = this.#members.bySession(session);
    if (!member) return plan;
    const book = this.#addressBook;
    const others = (contact: Contact | undefined): Member[] =>
      [this.#members.byId(contact?.id ?? "")].filter((other) => other !== undefined);
    const senders = plan.senders.flatMap(others).map((sender) => book.parentFor(member, sender));
    const receivers = plan.receivers.flatMap((grant) =>
      others(grant.receiver).map((receiver) => ({ ...grant, receiver: book.childFor(member, receiver) })),
    );
    this.#told.of(member).linked = new Set(
      [...senders, ...receivers.map(({ receiver }) => receiver)].map(({ id }) => id),
    );
    return { ...plan, senders, receivers };
  }

  review(nowMs: number): void {
    const overdue = [...this.#discovering].filter(({ joinedAtMs }) => nowMs - joinedAtMs >= DISCOVERY_MS);
    for (const member of overdue) this.#discovering.delete(member);
    for (const member of [...overdue, ...this.#outside.review(nowMs)]) this.#refresh(member);
    if (!this.#denyList.update(this.#settings.pool, [], nowMs)) return;
    const denyList = this.#denyList.current;
    for (const member of this.#members) this.#outbox.tell(member, { $case: "denyList", value: denyList });
    this.#actions.push({ type: "deny", denyList });
  }

  /** A welcome comes before the traversal's messages, since it has the key that checks their records. */
  advance(): MembersAction[] {
    const told = this.#outbox.take().flatMap((action): MembersAction[] => {
      if (action.type !== "tell") return [];
      return [{ ...action, message: { body: { $case: "traversal", value: action.message } } }];
    });
    return [...this.#actions.splice(0), ...told];
  }

  /** Sends a member its welcome, and places it, if either has changed. */
  #refresh(member: Member): void {
    const { session, role, contact, serial } = member;
    const { zone, uploadBps, isUploadAuto } = siteOf(member, this.#tuning.settings);
    const { hours, edgeDownloadBps: downloadBps } =
      role === "edge" ? this.#settings : { hours: [], edgeDownloadBps: 0 };
    const value: DistributionWelcome = { uploadBps, isUploadAuto, recordKey: this.#recordKey, hours, downloadBps };
    const attributes = { ...this.#addressBook.positionOf(member), lanAddress: "", uploadBps, serial };
    const record = { ...contact, zone, attributes };
    const told = this.#told.of(member);
    if (told.welcome !== (told.welcome = JSON.stringify(value)))
      this.#actions.push({ type: "tell", session, message: { body: { $case: "welcome", value } } });
    if (!this.#discovering.has(member) && told.record !== (told.record = JSON.stringify(record)))
      this.#actions.push({ type: "place", session, record });
  }

  #passSignal(from: Member, { kind, to: id, nonce, port }: Signal): void {
    const to = this.#told.of(from).linked.has(id) ? this.#members.byId(id) : undefined;
    if (to) this.#outbox.tell(to, { $case: "signal", value: { kind, from: from.contact.id, to: id, nonce, port } });
  }

  #drop({ session }: Member, reason: string): void {
    this.left(session);
    this.#actions.push({ type: "close", session, reason });
  }
}

/** The settings in the form that a channel's admission and address book read. */
function asOfChannel(settings: UsableSettings): Settings {
  const { pool, sourceUploadBps: source, angelUploadBps: angel, outsideAddresses, listedNetworks } = settings;
  const { revoked, nodes, isUploadAuto, uploadBps: edge } = pool;
  const given = { revoked, nodes, isUploadAuto, outsideAddresses, listedNetworks, uploadBps: { source, angel, edge } };
  return { ...Settings.decode(new Uint8Array()), ...given };
}
