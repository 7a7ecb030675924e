import {
  NetworkTrialResult_Outcome,
  type NetworkTrialResult,
} from "../../../../proto/generated/halocast/v1/network.ts";
import { backoffMs } from "../../../../common/base/backoff.ts";
import { joinAddress, splitAddress } from "../../../../common/base/host-port.ts";
import { sampleOf, type Random } from "../../../../common/base/random.ts";
import { SetMap } from "../../../../common/base/set-map.ts";
import { PUNCH_PORTS, TRIAL_MS } from "../../../../common/model/routed-network.ts";
import type { Member } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { AddressRealms, Offer } from "./address-realms.ts";

const { DIALLED, PUNCHED } = NetworkTrialResult_Outcome;
/** A trial that lacks a result after this long has failed. */
const TIMEOUT_MS = TRIAL_MS.dial + TRIAL_MS.punch + 2500;
/** The wait after a trial. It doubles with each failure, so that sites with no network soon stop trying. */
const BACKOFF = { firstMs: 2000, longestMs: 1800_000 };
/** The most trials that are under way: for one edge, as many as a newcomer has neighbours to try; and in all. */
const MAX_TRIALS = { each: 16, all: 256 };
/** An edge tries only this many networks, the largest first. */
const MAX_NETWORKS = 4;
/** The most edges that are examined in search of partners for one edge. */
const MAX_EXAMINED = 64;

interface Candidate extends Offer {
  hosts: readonly string[];
  /** The network of the member's position. */
  network: string | undefined;
  failures: number;
  dueAtMs: number;
  openTrials: number;
}

/** The network that a trial's guest joins if it gets through. All trials of one founding share this object. */
interface Target {
  readonly name: string;
  /** The anchor's address in the network. A founder has none until its first trial succeeds. */
  host?: string | undefined;
}

interface Trial {
  readonly guest: Candidate;
  readonly anchor: Candidate;
  readonly target: Target;
  /** Pairs of the guest's address and the anchor's. */
  readonly paths: readonly [string, string][];
  readonly outcomes: Map<Member, readonly NetworkTrialResult_Outcome[]>;
  readonly endsAtMs: number;
}

/**
 * Finds the routed networks among edges that NATs keep apart, by having pairs of them try each other's addresses. A
 * guest tries an anchor, which is a member of a network, and joins that network if it gets through. An edge that is in
 * none founds one with whichever of some others reach it. A realm has one founding at a time, so that a crowd ends up in
 * one network and not in many pairs.
 *
 * An edge is only told the result. Its position changes when its `NatStatus` names the network.
 */
export class NetworkTrials {
  readonly #outbox: Outbox;
  readonly #random: Random;
  readonly #candidates = new Map<Member, Candidate>();
  readonly #byNetwork = new SetMap<string, Candidate>();
  readonly #trials = new Map<number, Trial>();
  /** When the founding in each realm is over, and its members have had time to report their network. */
  readonly #foundings = new Map<string, number>();
  #nextId = 1;

  constructor(outbox: Outbox, random: Random) {
    this.#outbox = outbox;
    this.#random = random;
  }

  /** Notes the addresses that an edge offers, and the network of its position. An edge that offers none is left alone. */
  put(member: Member, hosts: readonly string[]): void {
    const known = this.#candidates.get(member);
    this.remove(member);
    if (hosts.length === 0) return;
    const { network } = member.position;
    const candidate = Object.assign(known ?? { member, failures: 0, dueAtMs: 0, openTrials: 0 }, { hosts, network });
    this.#candidates.set(member, candidate);
    if (network) this.#byNetwork.add(network, candidate);
  }

  remove(member: Member): void {
    const candidate = this.#candidates.get(member);
    if (candidate?.network) this.#byNetwork.delete(candidate.network, candidate);
    this.#candidates.delete(member);
  }

  /** Lets every edge try again at once, because other addresses may now be dialled. */
  restart(): void {
    for (const candidate of this.#candidates.values()) Object.assign(candidate, { failures: 0, dueAtMs: 0 });
  }

  hear(member: Member, { id, outcomes }: NetworkTrialResult, nowMs: number): void {
    const trial = this.#trials.get(id);
    if (trial?.guest.member !== member && trial?.anchor.member !== member) return;
    trial.outcomes.set(member, outcomes);
    if (trial.outcomes.size === 2) this.#end(id, trial, nowMs);
  }

  advance(realms: AddressRealms, nowMs: number): void {
    for (const [id, trial] of this.#trials) if (nowMs >= trial.endsAtMs) this.#end(id, trial, nowMs);
    for (const [realm, endsAtMs] of this.#foundings) if (nowMs >= endsAtMs) this.#foundings.delete(realm);
    const isDue = ({ dueAtMs, openTrials }: Candidate): boolean => nowMs >= dueAtMs && openTrials === 0;
    const due = [...this.#candidates.values()].filter(isDue);
    if (due.length === 0) return;
    const [networks, loners] = this.#byRealm(realms);
    for (const edge of due) {
      if (this.#trials.size >= MAX_TRIALS.all) return;
      if (!isDue(edge)) continue;
      const own = realmsOf(edge, realms);
      const ownSize = edge.network ? this.#byNetwork.get(edge.network).size : 0;
      const larger = own
        .flatMap((realm) => networks.get(realm)?.slice(0, MAX_NETWORKS) ?? [])
        .filter((members) => members.length >= ownSize && members[0]?.network !== edge.network);
      // The edge takes the networks in turn, and after them tries to found one.
      const members = larger[edge.failures % (larger.length + (edge.network ? 0 : 1))];
      if (members) this.#visit(edge, members, realms, nowMs);
      else if (edge.network) edge.dueAtMs = nowMs + backoffMs(BACKOFF, edge.failures++);
      else for (const realm of own) this.#found(edge, realm, loners.get(realm), realms, nowMs);
    }
  }

  /** For each realm: the members of each of its networks, the largest first; and the edges that are in no network. */
  #byRealm(realms: AddressRealms): [Map<string, Candidate[][]>, SetMap<string, Candidate>] {
    const networks = new Map<string, Candidate[][]>();
    const all = [...this.#byNetwork.keys].map((network) => [...this.#byNetwork.get(network)]);
    for (const members of all.sort((a, b) => b.length - a.length)) {
      const { member } = members[0] as Candidate;
      const realm = realms.of(member, hostInNetwork(member));
      networks.set(realm, [...(networks.get(realm) ?? []), members]);
    }
    const loners = new SetMap<string, Candidate>();
    for (const edge of this.#candidates.values())
      if (!edge.network) for (const realm of realmsOf(edge, realms)) loners.add(realm, edge);
    return [networks, loners];
  }

  /** Has an edge try a random member of a network, of those that it has a path to. Its own LAN's members have none. */
  #visit(guest: Candidate, members: readonly Candidate[], realms: AddressRealms, nowMs: number): void {
    const pathsTo = ({ member }: Candidate): [string, string][] =>
      realms.pathsBetween(guest, { member, hosts: [hostInNetwork(member)] });
    const anchors = sampleOf(members, Math.min(members.length, MAX_EXAMINED), this.#random);
    const first = Math.floor(this.#random() * anchors.length);
    const anchor = [...anchors.slice(first), ...anchors.slice(0, first)].find((one) => pathsTo(one).length > 0);
    if (!anchor) return void (guest.dueAtMs = nowMs + backoffMs(BACKOFF, guest.failures++));
    if (anchor.openTrials >= MAX_TRIALS.each) return;
    const [host, paths] = [hostInNetwork(anchor.member), pathsTo(anchor)];
    // A position's network has its realm in front of its name.
    const target = { name: anchor.network?.split(" ").at(-1) ?? "", host };
    this.#begin({ guest, anchor, target, paths }, nowMs);
  }

  /** Has some edges that are in no network try `anchor`. A newcomer is also tried by those that are not due. */
  #found(anchor: Candidate, realm: string, loners: Iterable<Candidate>, realms: AddressRealms, nowMs: number): void {
    if (this.#foundings.has(realm) || anchor.openTrials > 0) return;
    const guests = [...loners]
      .filter((guest) => guest !== anchor && guest.openTrials === 0 && (anchor.failures < 2 || nowMs >= guest.dueAtMs))
      .sort((a, b) => a.dueAtMs - b.dueAtMs)
      .slice(0, MAX_EXAMINED)
      .map((guest) => ({ guest, paths: realms.pathsBetween(guest, anchor) }))
      .filter(({ paths }) => paths.length > 0)
      .slice(0, MAX_TRIALS.each);
    anchor.dueAtMs = nowMs + backoffMs(BACKOFF, anchor.failures++);
    if (guests.length === 0) return;
    const target = { name: Math.floor(this.#random() * 2 ** 40).toString(36) };
    this.#foundings.set(realm, nowMs + TIMEOUT_MS);
    for (const { guest, paths } of guests) this.#begin({ guest, anchor, target, paths }, nowMs);
  }

  #begin(trial: Omit<Trial, "outcomes" | "endsAtMs">, nowMs: number): void {
    const id = this.#nextId++;
    const punchPort = PUNCH_PORTS.first + Math.floor(this.#random() * PUNCH_PORTS.count);
    this.#trials.set(id, { ...trial, outcomes: new Map(), endsAtMs: nowMs + TIMEOUT_MS });
    const ask = (edge: Candidate, { member: { contact } }: Candidate, isClient: boolean): void => {
      const paths = trial.paths.map(([guest, anchor]) => ({
        ownHost: isClient ? guest : anchor,
        address: joinAddress(isClient ? anchor : guest, splitAddress(contact.address).port),
      }));
      const value = { id, peer: { ...contact, address: "" }, paths, punchPort, isClient };
      edge.openTrials++;
      this.#outbox.tell(edge.member, { $case: "networkTrial", value });
    };
    ask(trial.guest, trial.anchor, true);
    ask(trial.anchor, trial.guest, false);
  }

  #end(id: number, { guest, anchor, target, paths, outcomes }: Trial, nowMs: number): void {
    this.#trials.delete(id);
    for (const edge of [guest, anchor]) edge.openTrials--;
    // Failures are not forgotten after a success, so an edge that keeps losing its network comes back ever more slowly.
    guest.dueAtMs = nowMs + backoffMs(BACKOFF, guest.failures++);
    const [ofGuest = [], ofAnchor = []] = [guest, anchor].map(({ member }) => outcomes.get(member));
    const index = paths.findIndex(
      ([, host], path) =>
        host === (target.host ?? host) &&
        (ofGuest[path] === DIALLED || ofGuest[path] === PUNCHED || ofAnchor[path] === DIALLED),
    );
    const [guestHost, anchorHost] = paths[index] ?? [];
    if (!guestHost || !anchorHost) return;
    const admit = ({ member }: Candidate, host: string, isOpen: boolean): void => {
      const value = { network: target.name, host, isOpen };
      if (this.#candidates.has(member)) this.#outbox.tell(member, { $case: "networkAccess", value });
    };
    if (target.host === undefined) admit(anchor, (target.host = anchorHost), ofGuest[index] === DIALLED);
    admit(guest, guestHost, ofAnchor[index] === DIALLED);
  }
}

function realmsOf({ member, hosts }: Offer, realms: AddressRealms): string[] {
  return [...new Set(hosts.map((host) => realms.of(member, host)))];
}

function hostInNetwork({ position }: Member): string {
  return splitAddress(position.networkAddress ?? "").host;
}
