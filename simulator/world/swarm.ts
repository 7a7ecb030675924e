import { Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import { pick, type Random } from "../../common/base/random.ts";
import type { Role } from "../../common/model/role.ts";
import type { Session, SessionListener, SessionTarget } from "../../sidecar/drivers/ports.ts";
import { Host, type HostOptions, type Watcher, type World } from "./host.ts";
import { CLOUD, type Network } from "./network.ts";
import { REFUSAL_MS, type Medium } from "./pipe.ts";
import type { VirtualClock } from "./clock.ts";
import { VirtualSource, type SourceWorld } from "./source.ts";
import type { Cutter, VirtualInput } from "./input.ts";

/** A channel's simulated processes. It begins with a source and nothing else. */
export class VirtualSwarm implements SourceWorld {
  readonly clock: VirtualClock;
  readonly network: Network;
  readonly input: VirtualInput;
  readonly random: Random;
  readonly watcher: Watcher;
  readonly ranking: World["ranking"];
  readonly hosts = new Map<string, Host>();
  readonly hasService: boolean;
  /** The living sources, after the one with the latest term if that is dead. */
  #sources: VirtualSource[] = [];
  #started = 0;
  #epochs = 0;
  /** Cuts the input while no source does, since edges are owed those blocks too. */
  #unpublished: Cutter | undefined;

  constructor(
    { clock, network, input, hasService = true }: Medium & { input: VirtualInput; hasService?: boolean },
    random: Random,
    watcher: Watcher,
    settings: Settings,
    ranking?: World["ranking"],
  ) {
    this.ranking = ranking;
    this.hasService = hasService;
    this.clock = clock;
    this.network = network;
    this.input = input;
    this.random = random;
    this.watcher = watcher;
    this.startSource(settings);
    input.listen(() => this.#countUnpublished());
  }

  /** The source with the latest term, which may be dead. */
  get source(): VirtualSource {
    const rank = ({ driver }: VirtualSource): number => 2 * driver.epoch + Number(driver.isActive);
    return this.#sources.reduce((a, b) => (rank(b) > rank(a) ? b : a));
  }

  /** The living sources. */
  get sources(): VirtualSource[] {
    return this.#sources.filter(({ host }) => host.isAlive);
  }

  living(role: Role): Host[] {
    return [...this.hosts.values()].filter(({ contact }) => contact.role === role);
  }

  sourceAt(address: string): VirtualSource | undefined {
    return this.sources.find(({ host }) => host.contact.address === address);
  }

  newEpoch(): number {
    return ++this.#epochs;
  }

  startSource(settings: Settings, id = "source", feedDelayMs = 0, skewMs = 0): VirtualSource {
    // Each source has a place of its own, by which a partition can tell it from the other cloud pods.
    const host = this.start(id, "source", { place: { ...CLOUD } });
    const kept = this.#sources.filter((one) => one.host.isAlive || one === this.source);
    const source = new VirtualSource(this, host, settings, feedDelayMs, skewMs);
    this.#sources = [...kept, source];
    return source;
  }

  start(id: string, role: Role, options: Partial<Omit<HostOptions, "contact">> = {}): Host {
    const key = `host-${++this.#started}`;
    const contact = { id, role, key, address: `${key}:7400`, approach: Contact_Approach.DIRECT, relays: [] };
    return new Host(this, { place: CLOUD, ...options, contact });
  }

  /** Opens a session. The Service leads to any living source, and a standby forwards what is not meant for it. */
  openSession(host: Host, listener: SessionListener<RegistrarMessage>, target?: SessionTarget): Session<PeerMessage> {
    const { address, isStandby } = target ?? {};
    const own = this.sources.find((source) => source.host === host);
    const isDirect = address !== undefined && address.startsWith("host-");
    const reached = own ?? (isDirect ? this.sourceAt(address) : this.#behindService());
    if (!reached) {
      this.clock.after(REFUSAL_MS, () => listener.onClosed("the connection was refused"));
      return { send: () => undefined, close: () => undefined };
    }
    const active = own || isStandby ? undefined : this.sourceAt(reached.driver.activeSibling?.address ?? "");
    // A peer in the cluster has learned the active source's own address when it enrolled, and uses that once.
    const hasEnrolled = host.position.nat === "cluster" && !host.peer.ready;
    const via = active && (isDirect || !hasEnrolled) ? reached.host : undefined;
    return (active ?? reached).accept(host, listener, via);
  }

  #behindService(): VirtualSource | undefined {
    const { sources } = this;
    if (!this.hasService) return sources.find(({ driver }) => driver.isActive);
    // Sources that know nothing of each other are a restart, in which the old one has left the Service.
    if (sources.length < 2 || !sources.at(-1)?.driver.settings.sources) return sources.at(-1);
    return pick(sources, this.random);
  }

  #countUnpublished(): void {
    const { source, input, clock } = this;
    const frame = input.lastBy(clock.nowMs);
    const isPublished = source.isUp || this.sources.some(({ isUp, media }) => isUp && media.hasSameBytes);
    if (isPublished || !frame) return void (this.#unpublished = undefined);
    const encoded = (block: Block): void => this.watcher.encoded(block);
    this.#unpublished ??= input.framing.newCutter({ epoch: 0, sequence: 0, offset: 0 }, encoded);
    this.#unpublished.configure(source.driver.meanBitrateBps, 1);
    if (clock.nowMs >= this.#unpublished.dueAtMs) this.#unpublished.cut();
    this.#unpublished.push(frame, frame.bytes, clock.nowMs);
  }
}
