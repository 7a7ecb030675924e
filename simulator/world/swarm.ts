import { Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { Random } from "../../common/base/random.ts";
import type { Role } from "../../common/model/role.ts";
import type { Session, SessionListener } from "../../sidecar/drivers/ports.ts";
import { Host, type HostOptions, type Watcher, type World } from "./host.ts";
import { CLOUD, type Network } from "./network.ts";
import { REFUSAL_MS, type Medium } from "./pipe.ts";
import type { VirtualClock } from "./clock.ts";
import { VirtualSource } from "./source.ts";

/** A channel's simulated processes. It begins with a source and nothing else. */
export class VirtualSwarm implements World {
  readonly clock: VirtualClock;
  readonly network: Network;
  readonly random: Random;
  readonly watcher: Watcher;
  readonly ranking: World["ranking"];
  readonly hosts = new Map<string, Host>();
  #source: VirtualSource;
  #started = 0;
  #epochs = 0;

  constructor(
    { clock, network }: Medium,
    random: Random,
    watcher: Watcher,
    settings: Settings,
    ranking?: World["ranking"],
  ) {
    this.ranking = ranking;
    this.clock = clock;
    this.network = network;
    this.random = random;
    this.watcher = watcher;
    this.#source = this.startSource(settings);
  }

  /** The latest source, which may be dead. */
  get source(): VirtualSource {
    return this.#source;
  }

  living(role: Role): Host[] {
    return [...this.hosts.values()].filter(({ contact }) => contact.role === role);
  }

  startSource(settings: Settings): VirtualSource {
    this.#source = new VirtualSource(this, this.start("source", "source"), ++this.#epochs, settings);
    return this.#source;
  }

  start(id: string, role: Role, options: Partial<Omit<HostOptions, "contact">> = {}): Host {
    const key = `host-${++this.#started}`;
    const contact = { id, role, key, address: `${key}:7400`, approach: Contact_Approach.DIRECT, relays: [] };
    return new Host(this, { place: CLOUD, ...options, contact });
  }

  publish(block: SignedBlock): void {
    this.watcher.encoded(block);
    this.#source.publish(block);
  }

  openSession(host: Host, listener: SessionListener<RegistrarMessage>): Session<PeerMessage> {
    if (this.#source.host.isAlive) return this.#source.accept(host, listener);
    this.clock.after(REFUSAL_MS, () => listener.onClosed("the connection was refused"));
    return { send: () => undefined, close: () => undefined };
  }
}
