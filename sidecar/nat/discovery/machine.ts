import { EventEmitter } from "node:events";
import { BlockList, isIPv6 } from "node:net";
import { networkInterfaces, type NetworkInterfaceInfo } from "node:os";
import type { Logger } from "pino";
import type { TestedNat } from "../../../common/model/reachability.ts";
import { MAX_OFFERED_HOSTS } from "../../../common/model/routed-network.ts";
import { scopeOf } from "../../../common/process/address-scope.ts";
import type { PortMapping } from "../mapping/port-mapping.ts";

/** The interfaces of containers and virtual machines, whose addresses are the same on many machines. */
const VIRTUAL = /^(?:docker|podman|veth|cni|virbr|lxcbr|br-[\da-f]{12})/;

/** The facts of a machine's network, which all of a process's channels share. It emits `mapped` when `mappedPort` changes. */
export class Machine extends EventEmitter<{ mapped: [] }> {
  readonly #isOnLoopback: boolean;
  /** The NAT tests that are under way, by the public address that they test. */
  readonly #tests = new Map<string, Promise<TestedNat>>();
  #mapping: PortMapping | undefined;

  /** A process that listens only on loopback has no address to offer. */
  constructor(isOnLoopback: boolean) {
    super();
    this.setMaxListeners(0);
    this.#isOnLoopback = isOnLoopback;
  }

  /** The private IPv4 addresses and the IPv6 addresses at which other sites might reach this machine. */
  get hosts(): string[] {
    const usable = (this.#isOnLoopback ? [] : ownAddresses()).filter(({ address }) =>
      (isIPv6(address) ? ["private", "public"] : ["private"]).includes(scopeOf(address)),
    );
    // An interface may have many temporary IPv6 addresses. The last of each prefix is the one that it has had longest.
    const byPrefix = new Map(usable.map(({ address }) => [address.split(":", 3).join(":"), address]));
    return [...byPrefix.values()].slice(0, MAX_OFFERED_HOSTS);
  }

  /** The outside port that the router has mapped to the process's own, while it has one. */
  get mappedPort(): number | undefined {
    return this.#mapping?.port;
  }

  /** Whether an address is on one of this machine's own subnets, with no router or tunnel in between. */
  isOnLink(host: string): boolean {
    const subnets = new BlockList();
    for (const { address, cidr, family } of ownAddresses())
      if (cidr) subnets.addSubnet(address, Number(cidr.split("/")[1]), family === "IPv6" ? "ipv6" : "ipv4");
    return scopeOf(host) === "loopback" || subnets.check(host, isIPv6(host) ? "ipv6" : "ipv4");
  }

  /** Runs a NAT test, unless another channel is testing the same address, whose result is then used. */
  testNat(address: string, test: () => Promise<TestedNat>): Promise<TestedNat> {
    const running = this.#tests.get(address) ?? test().finally(() => this.#tests.delete(address));
    this.#tests.set(address, running);
    return running;
  }

  /** Has the default router map a port to this one, until `close`. */
  async mapPort(port: number, log: Logger): Promise<void> {
    const { PortMapping } = await import("../mapping/port-mapping.ts");
    this.#mapping = new PortMapping(port, log, () => this.emit("mapped"));
  }

  /** Renews the mapping now. A router that has restarted has forgotten it. */
  renewMapping(): void {
    this.#mapping?.hurry();
  }

  /** Removes the mapping. */
  async close(): Promise<void> {
    await this.#mapping?.close();
  }
}

function ownAddresses(): NetworkInterfaceInfo[] {
  try {
    return Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
      VIRTUAL.test(name) ? [] : addresses,
    );
  } catch {
    // A sandbox may refuse the netlink socket. The edge then goes without routed networks.
    return [];
  }
}
