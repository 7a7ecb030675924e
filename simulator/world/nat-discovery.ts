import type { Contact, Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import type { NatStatus } from "../../proto/generated/halocast/v1/nat.ts";
import { NetworkTrialResult_Outcome, type NetworkTrial } from "../../proto/generated/halocast/v1/network.ts";
import type { RegistrarMessage, PeerMessage } from "../../proto/generated/halocast/v1/session.ts";
import { splitAddress } from "../../common/base/host-port.ts";
import type { Position } from "../../common/model/reachability.ts";
import { TRIAL_MS } from "../../common/model/routed-network.ts";
import { NAT_DISCOVERY_MS, tripsToOpen } from "./nat.ts";

const { FAILED, DIALLED, PUNCHED } = NetworkTrialResult_Outcome;

/** The ranges from which simulated edges have their addresses. */
export const SIMULATED_NETWORKS = ["10.0.0.0/8", "2001:db8::/32"];

/** The ways into a site beside its NAT, and out of it. */
export interface WaysIn {
  /** The name of the WAN that routes the site's private addresses. */
  readonly wan?: string | undefined;
  readonly ipv6?: "Open" | "Firewalled" | undefined;
  /** Whether the site's firewall lets it dial nothing on the internet but the cloud. */
  readonly isConfined?: boolean | undefined;
}

interface Ports {
  after(delayMs: number, callback: () => void): void;
  tell(body: PeerMessage["body"]): void;
  /** The discovery of the living host with this key. */
  of(key: string): VirtualNatDiscovery | undefined;
}

/** Stands in for an edge's tests of its NAT and its trials of routed networks, which always find the truth. */
export class VirtualNatDiscovery {
  status: NatStatus | undefined;
  readonly #position: Position;
  readonly #ports: Ports;
  /** Where each of the host's addresses really is. Every site has private addresses, which no WAN need route. */
  readonly #places = new Map<string, Position>();

  constructor(position: Position, number: number, { wan, ipv6 }: WaysIn, ports: Ports) {
    this.#position = position;
    this.#ports = ports;
    const place = (network: string, isOpen: boolean): Position => ({
      nat: "routed",
      lan: position.lan,
      network,
      isOpen,
    });
    this.#places.set(
      wan ? `10.${(number >> 8) % 256}.${number % 256}.10` : "192.168.1.10",
      place(`wan ${wan ?? position.lan}`, true),
    );
    if (ipv6) this.#places.set(`2001:db8:${(number % 65_536).toString(16)}::10`, place("ipv6", ipv6 === "Open"));
  }

  onRegistrarMessage({ body }: RegistrarMessage): void {
    if (body?.$case === "natDiscovery") this.#test();
    if (body?.$case === "natDiscovery") this.#dial(body.value.testers);
    if (body?.$case === "peers") this.#dial(body.value.peers);
    if (body?.$case === "networkTrial") this.#try(body.value);
    if (body?.$case === "networkAccess" && this.status) this.#update({ ...this.status, access: body.value });
  }

  /** The one-way trips that it takes to open a link between the two hosts' addresses in their routed networks. */
  tripsToOpen(other: VirtualNatDiscovery, approach: Contact_Approach): number | undefined {
    const [from, to] = [this, other].map((end) => end.#places.get(end.status?.access?.host ?? ""));
    return from && to && tripsToOpen(from, to, approach);
  }

  #test(): void {
    const { nat } = this.#position;
    const offered = nat === "symmetric" ? { hosts: [...this.#places.keys()] } : undefined;
    this.#ports.after(NAT_DISCOVERY_MS[nat === "public" ? "public" : "private"], () =>
      this.#update({ ...this.status, nat, lan: "own", offered }),
    );
  }

  #dial(publicEdges: readonly Contact[]): void {
    if (!this.#position.isConfined || publicEdges.length === 0) return;
    this.#ports.after(NAT_DISCOVERY_MS.private, () =>
      this.#update({ nat: "symmetric", lan: "own", ...this.status, isConfined: true }),
    );
  }

  #try({ id, peer, paths, isClient }: NetworkTrial): void {
    const other = this.#ports.of(peer?.key ?? "");
    const outcomes = paths.map(({ ownHost, address }) => {
      const [from, to] = [this.#places.get(ownHost), other && other.#places.get(splitAddress(address).host)];
      if (!from || from.network !== to?.network) return FAILED;
      return to?.isOpen ? DIALLED : isClient && !from.isOpen ? PUNCHED : FAILED;
    });
    const isQuick = outcomes.every((outcome) => outcome === DIALLED);
    this.#ports.after(isQuick ? NAT_DISCOVERY_MS.public : TRIAL_MS.dial + TRIAL_MS.punch, () =>
      this.#ports.tell({ $case: "networkTrialResult", value: { id, outcomes } }),
    );
  }

  #update(status: NatStatus): void {
    this.status = status;
    this.#ports.tell({ $case: "natStatus", value: status });
  }
}
