import { once, setMaxListeners } from "node:events";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Neighbour } from "../../../proto/generated/halocast/v1/nat.ts";
import { NatTesterClient } from "../../../proto/generated/halocast/v1/services.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import { ask } from "../../../common/grpc/client.ts";
import type { OutsideNat } from "../../../common/model/reachability.ts";
import { scopeOf } from "../../../common/process/address-scope.ts";
import type { PeerCalls } from "../../grpc/connections.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { requestBinding } from "../links/binding.ts";
import { dialPeer } from "../links/direct.ts";

/** A test's time limit, enough for three connections in turn. Meanwhile public parents feed the edge. */
const TEST_MS = 2500;

/** Tests what kind of NAT this edge is behind, and which LAN it is on. */
export class NatTest {
  readonly #endpoint: Endpoint;
  readonly #connections: PeerCalls;
  readonly #source: Contact;

  constructor(endpoint: Endpoint, connections: PeerCalls, source: Contact) {
    this.#endpoint = endpoint;
    this.#connections = connections;
    this.#source = source;
  }

  /** Runs all tests at once. The result has a LAN only if the edge reached a neighbour. */
  async run(record: Contact, testers: Contact[], neighbours: Neighbour[]): Promise<{ nat: OutsideNat; lan?: string }> {
    const abort = AbortSignal.timeout(TEST_MS);
    // Each neighbour and tester adds a listener.
    setMaxListeners(0, abort);
    const [isPublic, isCone, lan] = await Promise.all([
      this.#isReachable(record, testers, abort),
      this.#hasStableBinding(record, testers, abort),
      this.#findLan(neighbours, abort),
    ]);
    return { nat: isPublic ? "public" : isCone ? "cone" : "symmetric", lan };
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

  /** The LAN of the first neighbour that completes a handshake. One is needed because sites reuse private addresses. */
  async #findLan(neighbours: Neighbour[], abort: AbortSignal): Promise<string | undefined> {
    const tries = neighbours.map(async ({ contact, lan }) => {
      const socket = contact && (await dialPeer(this.#endpoint, contact, "binding", abort).catch(() => undefined));
      socket?.destroy();
      return socket && lan;
    });
    return (await Promise.all(tries)).find((lan) => lan !== undefined);
  }
}
