import { once, setMaxListeners } from "node:events";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Neighbour } from "../../../proto/generated/halocast/v1/nat.ts";
import { NatTesterClient } from "../../../proto/generated/halocast/v1/services.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import { ask } from "../../../common/grpc/client.ts";
import { dialFrom } from "../../../common/grpc/dial.ts";
import type { TestedNat } from "../../../common/model/reachability.ts";
import { scopeOf } from "../../../common/process/address-scope.ts";
import type { PeerCalls } from "../../grpc/connections.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { requestBinding } from "../links/binding.ts";
import { dialPeer } from "../links/direct.ts";
import type { Machine } from "./machine.ts";

/** A test's time limit, enough for three connections in turn. Meanwhile public parents feed the edge. */
const TEST_MS = 2500;
/** A neighbour on another subnet is across a WAN if none of this many round trips to it is this short. */
const NEAR = { tries: 5, roundTripMs: 10 };

export interface NatTestResult {
  readonly nat: TestedNat;
  /** Present if the edge reached a neighbour on its own LAN. */
  readonly lan?: string | undefined;
  /** Whether it reached a neighbour at another site, as it does on a WAN with one way out to the internet. */
  readonly hasFarNeighbour?: boolean | undefined;
}

/** Tests what kind of NAT this edge is behind, and which LAN it is on. */
export class NatTest {
  readonly #endpoint: Endpoint;
  readonly #connections: PeerCalls;
  readonly #source: Contact;
  readonly #machine: Machine;

  constructor(endpoint: Endpoint, connections: PeerCalls, source: Contact, machine: Machine) {
    this.#machine = machine;
    this.#endpoint = endpoint;
    this.#connections = connections;
    this.#source = source;
  }

  /** Runs all tests at once. */
  async run(record: Contact, testers: Contact[], neighbours: Neighbour[]): Promise<NatTestResult> {
    const abort = AbortSignal.timeout(TEST_MS);
    // Each neighbour and tester adds a listener.
    setMaxListeners(0, abort);
    const [nat, reached] = await Promise.all([
      this.#machine.testNat(record.address, () => this.#findNat(record, testers, abort)),
      this.#reachNeighbours(neighbours, abort),
    ]);
    return {
      nat,
      lan: reached.find(({ isNear }) => isNear)?.lan,
      hasFarNeighbour: reached.some(({ isNear }) => !isNear),
    };
  }

  async #findNat(record: Contact, testers: Contact[], abort: AbortSignal): Promise<TestedNat> {
    const [isPublic, isCone] = await Promise.all([
      this.#isReachable(record, testers, abort),
      this.#hasStableBinding(record, testers, abort),
    ]);
    return isPublic ? "public" : isCone ? "cone" : "symmetric";
  }

  /**
   * Whether a reachability probe arrives, as in Payberah's NAT type identification (algorithm 7). Over UDP he must also
   * compare addresses, since a stranger's packet may use an existing binding. Nothing goes out from a TCP port that
   * listens, so here the probe is proof enough, and an edge behind a forwarded port counts as public.
   */
  async #isReachable(record: Contact, testers: Contact[], abort: AbortSignal): Promise<boolean> {
    for (const tester of testers.length >= 2 ? testers : [...testers, this.#source]) {
      this.#connections
        .use(tester, (grpc) => ask(TEST_MS, (...rest) => grpc.client(NatTesterClient).match({ record }, ...rest)))
        .catch(() => undefined);
    }
    const isOnInternet = scopeOf(splitAddress(record.address).host) === "public";
    while (!abort.aborted) {
      const [from] = (await once(this.#endpoint, "probe", { signal: abort }).catch(() => [])) as [string?];
      // A probe from the edge's own LAN proves nothing.
      if (from !== undefined && (!isOnInternet || scopeOf(from) === "public")) return true;
    }
    return false;
  }

  /**
   * Whether one local port has the same binding towards two peers (RFC 5382). If only the source answers, the NAT must
   * keep the port.
   */
  async #hasStableBinding(record: Contact, testers: Contact[], abort: AbortSignal): Promise<boolean> {
    const first = await requestBinding(this.#endpoint, this.#source, 0, abort).catch(() => undefined);
    if (!first) return false;
    const requests = testers.map((tester) =>
      requestBinding(this.#endpoint, tester, first.localPort, abort).catch(() => []),
    );
    const others = (await Promise.all(requests)).flat();
    for (const binding of [first, ...others]) binding.release();
    if (first.host !== splitAddress(record.address).host) return false;
    return others.length > 0
      ? others.some(({ host, port }) => host === first.host && port === first.port)
      : first.port === first.localPort;
  }

  /** The LANs of the neighbours that complete a handshake. One is needed because sites reuse private addresses. */
  async #reachNeighbours(neighbours: Neighbour[], abort: AbortSignal): Promise<{ lan: string; isNear: boolean }[]> {
    const tries = neighbours.map(async ({ contact, lan }) => {
      const socket = contact && (await dialPeer(this.#endpoint, contact, "binding", abort).catch(() => undefined));
      socket?.destroy();
      return socket ? [{ lan, isNear: await this.#isNear(contact.address, abort) }] : [];
    });
    return (await Promise.all(tries)).flat();
  }

  /** Whether a neighbour is at this site. It counts as near if that cannot be measured. */
  async #isNear(address: string, abort: AbortSignal): Promise<boolean> {
    if (this.#machine.isOnLink(splitAddress(address).host)) return true;
    for (let tries = 0; tries < NEAR.tries; tries++) {
      const startedAtMs = performance.now();
      const socket = await dialFrom(0, address, abort).catch(() => undefined);
      socket?.destroy();
      if (!socket || performance.now() - startedAtMs <= NEAR.roundTripMs) return true;
    }
    return false;
  }
}
