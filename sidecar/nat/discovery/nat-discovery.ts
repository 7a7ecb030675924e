import { setTimeout as sleep } from "node:timers/promises";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { NatDiscoveryRequest, NatStatus } from "../../../proto/generated/halocast/v1/nat.ts";
import type { NetworkAccess } from "../../../proto/generated/halocast/v1/network.ts";
import { TESTERS } from "../../../common/model/reachability.ts";
import { Confinement } from "./confinement.ts";
import type { Machine } from "./machine.ts";
import type { GossipDriver } from "../relays/gossip-driver.ts";
import { NatClassifier } from "./nat-classifier.ts";
import type { NatTest } from "./nat-test.ts";

/** The least wait before the second test. It may be up to twice this, so that a crowd's tests spread out. */
const RETEST_MS = 8000;
/** A test in which the process stalled for this long may have run out of time for that reason alone. */
const STALL_MS = 250;
/** How many tests in a row are made while the process keeps stalling. */
const MAX_STALLED_TESTS = 4;
/** An edge leaves its routed network when this many links in a row have failed there. A new trial may bring it back. */
const MAX_FAILED_LINKS = 8;

/** Keeps an outside edge's `NatStatus`. It schedules the NAT tests, and starts the gossip that suits the result. */
export class NatDiscovery {
  status: NatStatus | undefined;
  readonly #test: NatTest;
  readonly #gossip: GossipDriver;
  readonly #onChange: (status: NatStatus, seenAs: string | undefined) => void;
  readonly #machine: Machine;
  readonly #classifier = new NatClassifier();
  readonly #confinement = new Confinement();
  /** The latest request. The result of a test for any other is discarded. */
  #request: NatDiscoveryRequest | undefined;
  /** The record that the latest result is for. */
  #record: Contact | undefined;
  #hasFarNeighbour = false;
  #access: NetworkAccess | undefined;
  #failedLinks = 0;

  constructor(
    test: NatTest,
    gossip: GossipDriver,
    machine: Machine,
    onChange: (status: NatStatus, seenAs: string | undefined) => void,
  ) {
    this.#test = test;
    this.#gossip = gossip;
    this.#onChange = onChange;
    this.#machine = machine.on("mapped", this.#refresh);
  }

  /**
   * Tests the NAT twice. Each session begins with a request, since the edge may have moved and a new epoch has new
   * signatures. A crowd may be joining then, with few testers known, so the second test waits for quieter times.
   */
  async onRequest(request: NatDiscoveryRequest): Promise<void> {
    this.#request = request;
    if (!request.record) return;
    this.#confinement.doubt();
    // The last session may have ended because the router restarted.
    if (this.status) this.#machine.renewMapping();
    await this.#run(request, request.record, request.testers);
    await sleep(RETEST_MS * (1 + Math.random()), undefined, { ref: false });
    const known = this.#gossip.publicPeersAwayFrom(request.record).slice(0, TESTERS);
    if (this.#request === request) await this.#run(request, request.record, known.length > 0 ? known : request.testers);
  }

  /** Takes the registrar's list of public edges. A confined edge's gossip keeps asking for one, so it notices an opened firewall. */
  async onPeers(peers: readonly Contact[]): Promise<void> {
    await this.#confinement.check(peers);
    if (this.#request) this.#refresh();
  }

  onPunch(peer: Contact, isThrough: boolean): void {
    this.#classifier.onPunch(peer, isThrough);
    this.#refresh();
  }

  onAccess(access: NetworkAccess): void {
    this.#access = access;
    this.#failedLinks = 0;
    this.#refresh();
  }

  /** Takes the outcome of an attempt to open a link in the routed network. */
  onRoutedLink(isOpened: boolean): void {
    this.#failedLinks = isOpened ? 0 : this.#failedLinks + 1;
    if (!isOpened) this.#refresh();
  }

  close(): void {
    this.#request = undefined;
    this.#machine.off("mapped", this.#refresh);
  }

  /** Tests the NAT, and does so again at once if a stall may have made it seem less open than it is. */
  async #run(request: NatDiscoveryRequest, record: Contact, testers: Contact[]): Promise<void> {
    for (let tests = 0; tests < MAX_STALLED_TESTS && this.#request === request; tests++) {
      const stalledMs = await longestStallMsIn(() => this.#runOnce(request, record, testers));
      if (stalledMs < STALL_MS || this.status?.nat === "public") return;
    }
  }

  async #runOnce(request: NatDiscoveryRequest, record: Contact, testers: Contact[]): Promise<void> {
    const [result] = await Promise.all([
      this.#test.run(record, testers, request.neighbours),
      this.#confinement.check(testers),
    ]);
    const { nat, lan = this.status?.lan ?? record.id, hasFarNeighbour = false } = result;
    if (this.#request !== request) return;
    this.#hasFarNeighbour ||= hasFarNeighbour;
    this.#classifier.onTest(record.address, nat);
    const isPublic = this.#classifier.nat === "public";
    const isFirst = this.#record !== record;
    this.#record = record;
    if (isFirst || isPublic !== this.#gossip.croupier?.isPublic) this.#gossip.start(record, isPublic);
    this.#update(lan, isFirst);
  }

  readonly #refresh = (): void => this.status && this.#update(this.status.lan, false);

  /**
   * Reports the status if it has changed, or is the first for a request. An edge behind a cone NAT needs no routed
   * network, unless other sites are behind the same NAT, which a punch would have to turn round in.
   */
  #update(lan: string, isFirst: boolean): void {
    const isConfined = (this.#confinement.isConfined && this.#classifier.nat !== "public") || undefined;
    // A confined edge cannot punch, however its NAT binds.
    const nat = isConfined ? "symmetric" : this.#classifier.nat;
    const { mappedPort } = this.#machine;
    const hosts = nat === "symmetric" || (nat === "cone" && this.#hasFarNeighbour) ? this.#machine.hosts : [];
    if (this.#failedLinks >= MAX_FAILED_LINKS || !hosts.includes(this.#access?.host ?? "")) this.#access = undefined;
    const status = {
      nat,
      lan,
      offered: hosts.length > 0 ? { hosts } : undefined,
      access: this.#access,
      mappedPort,
      isConfined,
    };
    if (!isFirst && JSON.stringify(status) === JSON.stringify(this.status)) return;
    this.status = status;
    this.#onChange(status, this.#record?.address);
  }
}

/** Does some work, and returns about the longest time for which the event loop stood still meanwhile. */
async function longestStallMsIn(work: () => Promise<void>): Promise<number> {
  let [tickedAtMs, longestMs] = [performance.now(), 0];
  const tick = (): void => {
    longestMs = Math.max(longestMs, performance.now() - tickedAtMs);
    tickedAtMs = performance.now();
  };
  const ticking = setInterval(tick, STALL_MS / 10).unref();
  await work().finally(() => clearInterval(ticking));
  tick();
  return longestMs;
}
