import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type {
  ReceiverMessage,
  SenderMessage,
  TransferHeartbeat,
  TransferPlan,
} from "../../proto/generated/halocast/v1/transfer.ts";
import type { Random } from "../../common/base/random.ts";
import { canLinkTo, type PeerRecord } from "../../common/model/peer-record.ts";
import type { Nat } from "../../common/model/reachability.ts";
import { PacedAllowance } from "../../sidecar/core/transfer/paced-allowance.ts";
import type { TransferRole } from "../../sidecar/core/transfer/peer/context.ts";
import { TransferDriver } from "../../sidecar/drivers/transfer-driver.ts";
import type { Inlet, Outlet, TransferAlarm } from "../../sidecar/drivers/transfer-ports.ts";
import { Link } from "../world/link.ts";
import type { Place } from "../world/network.ts";
import type { Medium } from "../world/pipe.ts";
import type { SimulatedStore } from "./store.ts";
import { openStream, virtualAlarm, type Process } from "./stream.ts";

export interface HostOptions {
  /** The allowances. */
  readonly uploadBps: number;
  readonly downloadBps?: number | undefined;
  /** The real links, of which the peer is told nothing. They are as fast as the allowances, unless given. */
  readonly uplinkBps?: number | undefined;
  readonly downlinkBps?: number | undefined;
  readonly nat?: Nat | undefined;
  readonly lan?: string | undefined;
  readonly zone?: string | undefined;
  /** The pieces that it has already, as from an earlier version. */
  readonly holds?: ((piece: number) => boolean) | undefined;
}

/** What a host needs of its world. */
export interface Surroundings extends Medium {
  readonly random: Random;
  readonly hosts: ReadonlyMap<string, TransferHost>;
  openSession(record: PeerRecord, client: Process, inlet: Inlet<TransferPlan>): Outlet<TransferHeartbeat>;
}

/** A machine that runs one peer of a transfer. A test may change its public fields at any time. */
export class TransferHost {
  readonly id: string;
  readonly role: TransferRole;
  readonly store: SimulatedStore;
  readonly link: Link;
  uploadBps: number;
  downloadBps: number;
  downlinkBps: number;
  isPaused = false;
  /** While this is set, the registrar's plans do not reach the peer. */
  isDeaf = false;
  /** Each of these changes or drops a message that the peer sends, to make it misbehave. */
  alterSent: (message: SenderMessage) => SenderMessage | undefined = (message) => message;
  alterAnswer: (message: ReceiverMessage) => ReceiverMessage | undefined = (message) => message;
  alterHeartbeat: (heartbeat: TransferHeartbeat) => TransferHeartbeat = (heartbeat) => heartbeat;
  /** The bytes of pieces, over all runs of the process, and those received by the id of their sender. */
  sentBytes = 0;
  receivedBytes = 0;
  readonly receivedFrom = new Map<string, number>();
  sentMessages = 0;
  mostStreams = 0;
  finishedAtMs: number | undefined;
  releasedAtMs: number | undefined;
  record: PeerRecord;
  readonly #world: Surroundings;
  readonly #place: Place;
  #running: { process: Process; driver: TransferDriver; alarms: TransferAlarm[] } | undefined;
  #runs = 0;
  #downlinkFreeAtMs = 0;

  constructor(
    world: Surroundings,
    id: string,
    role: TransferRole,
    place: Place,
    store: SimulatedStore,
    options: HostOptions,
  ) {
    this.#world = world;
    this.#place = place;
    this.id = id;
    this.role = role;
    this.store = store;
    this.uploadBps = options.uploadBps;
    this.downloadBps = options.downloadBps ?? Infinity;
    this.downlinkBps = options.downlinkBps ?? this.downloadBps;
    this.link = new Link(world.clock, options.uplinkBps ?? (options.uploadBps || Infinity));
    const nat = options.nat ?? (role === "edge" && !options.lan ? "cluster" : "public");
    const lan = options.lan ?? (role === "edge" && nat !== "cluster" ? id : "");
    const attributes = { nat, lan, lanAddress: "", uploadBps: options.uploadBps, serial: 0 };
    this.record = {
      id,
      role,
      address: id,
      key: "",
      approach: Contact_Approach.DIRECT,
      relays: [],
      zone: options.zone,
      attributes,
    };
    store.onChange = () => {
      this.finishedAtMs = store.isComplete ? (this.finishedAtMs ?? world.clock.nowMs) : undefined;
      if (store.isReleased) this.releasedAtMs ??= world.clock.nowMs;
      this.driver?.storeChanged();
    };
  }

  get driver(): TransferDriver | undefined {
    return this.#running?.driver;
  }

  /** The open links and sessions. */
  get streams(): number {
    return this.#running?.process.streams.size ?? 0;
  }

  /** Starts the process, with a new key and the store that it had. */
  start(): void {
    const { clock, random } = this.#world;
    const record = (this.record = { ...this.record, key: `${this.id} ${++this.#runs}` });
    const receive = (bytes: number, deliver: () => void): void => {
      if (this.downlinkBps === Infinity) return deliver();
      this.#downlinkFreeAtMs = Math.max(this.#downlinkFreeAtMs, clock.nowMs) + (8000 * bytes) / this.downlinkBps;
      clock.at(this.#downlinkFreeAtMs, deliver);
    };
    const process: Process = { place: this.#place, link: this.link, isFrozen: false, streams: new Set(), receive };
    const alarms: TransferAlarm[] = [];
    const driver = new TransferDriver(this.role, {
      store: this.store,
      upload: new PacedAllowance(() => this.uploadBps),
      download: new PacedAllowance(() => this.downloadBps),
      isPaused: () => this.isPaused,
      now: () => clock.nowMs,
      random,
      alarm: (ring) => (alarms[alarms.length] = virtualAlarm(clock, ring)),
      openLink: (sender, inlet) => this.openLink(sender, inlet),
      openSession: (inlet) => {
        const onMessage = (plan: TransferPlan): void => void (this.isDeaf || inlet.onMessage(plan));
        const outlet = this.#world.openSession(record, process, { onMessage, onClose: () => inlet.onClose() });
        return { ...outlet, send: (heartbeat) => outlet.send(this.alterHeartbeat(heartbeat)) };
      },
    });
    this.#running = { process, driver, alarms };
    driver.start();
  }

  /** Ends the process without notice. Its connections are reset. */
  kill(): void {
    const running = this.#running;
    this.#running = undefined;
    for (const alarm of running?.alarms ?? []) alarm.stop();
    for (const end of running?.process.streams ?? []) end();
  }

  /** Opens a link as this host's process, whether or not it has a grant. */
  openLink(sender: Contact, inlet: Inlet<SenderMessage>): Outlet<ReceiverMessage> {
    const client = this.#running?.process;
    if (!client) throw new Error(`${this.id} is not running.`);
    const host = this.#world.hosts.get(sender.id);
    if (!host || !canLinkTo(this.record, host.record)) throw new Error(`${this.id} cannot link to ${sender.id}.`);
    const running = host.record.key === sender.key ? host.#running : undefined;
    const { id, key } = this.record;
    const outlet = openStream<ReceiverMessage, SenderMessage>(this.#world, {
      client,
      server: running?.process,
      inlet: {
        onClose: () => inlet.onClose(),
        onMessage: (message) => inlet.onMessage(this.#count(sender.id, message)),
      },
      accept: (toReceiver) => (running?.driver as TransferDriver).acceptLink({ id, key }, host.#altered(toReceiver)),
      bytesOf: ({ piece, page }) => (piece ?? page)?.data.length ?? 0,
    });
    this.mostStreams = Math.max(this.mostStreams, client.streams.size);
    host.mostStreams = Math.max(host.mostStreams, running?.process.streams.size ?? 0);
    const send = (message: ReceiverMessage): void => {
      const altered = this.alterAnswer(message);
      this.sentMessages++;
      if (altered) outlet.send(altered);
    };
    return { ...outlet, send };
  }

  #altered(outlet: Outlet<SenderMessage>): Outlet<SenderMessage> {
    const send = (message: SenderMessage): void => {
      const altered = this.alterSent(message);
      this.sentMessages++;
      this.sentBytes += altered?.piece?.data.length ?? 0;
      if (altered) outlet.send(altered);
    };
    return { ...outlet, send };
  }

  #count(sender: string, message: SenderMessage): SenderMessage {
    if (!message.piece) return message;
    this.receivedBytes += message.piece.data.length;
    this.receivedFrom.set(sender, (this.receivedFrom.get(sender) ?? 0) + message.piece.data.length);
    return message;
  }
}
