import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { DistributionMessage, DistributionWelcome } from "../../../proto/generated/halocast/v1/distribution.ts";
import type { DenyList } from "../../../proto/generated/halocast/v1/session.ts";
import {
  LinkFault_Kind,
  type TransferHeartbeat,
  type TransferPlan,
} from "../../../proto/generated/halocast/v1/transfer.ts";
import { joinAddress } from "../../../common/base/host-port.ts";
import { transferSwarm } from "../../../common/model/swarm.ts";
import { Alarm, now } from "../../../common/process/alarm.ts";
import { TransferDriver } from "../../drivers/transfer-driver.ts";
import type { Inlet, Outlet, PieceStore } from "../../drivers/transfer-ports.ts";
import { openDistributionSession, type DistributionSession } from "../../grpc/distribution-session.ts";
import { openLink, serveLinks } from "../../grpc/piece-links.ts";
import { observeTransfer } from "../../metrics/transfer-metrics.ts";
import { Traversal } from "../../nat/traversal.ts";
import { EpochVerifier } from "../../signing/signatures.ts";
import type { Pod } from "../pod.ts";
import { allowancesOf } from "./allowances.ts";

export interface TransferOptions {
  readonly distribution: string;
  readonly version: string;
  /** The host:port of the distribution's source, as this peer reaches it. */
  readonly registrar: string;
  readonly node?: string | undefined;
  /** On an edge: the upload that its channels have measured, or 0. */
  readonly measuredUploadBps?: () => number;
  /** An angel has no other registrar, and so follows this one's deny list, and renews its certificate when it is refused. */
  readonly onDenyList?: (denyList: DenyList) => void;
  readonly onDistrusted?: () => void;
}

/** A store that is told whether its files wait for the other edges. */
export type TransferStore = PieceStore & { setTogether?(isTogether: boolean): void };

/** Wires one version's transfer to the pod's sockets, timers, metrics and log, until the signal aborts. */
export class TransferPeer {
  readonly driver: TransferDriver;
  readonly #pod: Pod;
  readonly #options: TransferOptions;
  readonly #traversal: Traversal;
  readonly #signal: AbortSignal;
  #session: DistributionSession | undefined;
  #welcome: DistributionWelcome | undefined;
  #verifier: EpochVerifier | undefined;
  /** The peers that may open a link to this one, by id. Only their signals are acted on. */
  #receivers = new Map<string, Contact | undefined>();
  #lossLogged = "";

  constructor(pod: Pod, options: TransferOptions, store: TransferStore, signal: AbortSignal) {
    const { endpoint, machine, log } = pod;
    const swarm = transferSwarm(options.distribution, options.version);
    const metrics = pod.metrics.forDistribution(options.distribution, signal);
    const countFault = observeTransfer(metrics, () => this.driver.status);
    this.#pod = pod;
    this.#options = options;
    this.#signal = signal;
    this.#traversal = new Traversal({
      endpoint,
      machine,
      swarm,
      metrics,
      log,
      registrar: options.registrar,
      tell: (body) => this.#session?.send({ body: { $case: "traversal", value: { body } } }),
      senderOf: ({ from }) => this.#receivers.get(from),
      record: () => undefined,
      isRecordSigned: (record) => this.#verifier?.isRecordSigned(record) ?? false,
      isIdle: () => false,
    });
    const calls = this.#traversal.connections.forSwarm(swarm);
    this.driver = new TransferDriver(pod.contact.role as "source" | "edge" | "angel", {
      ...allowancesOf(pod.leftover, () => this.#welcome, options.measuredUploadBps ?? (() => 0), signal),
      store,
      now,
      random: Math.random,
      alarm: (ring) => new Alarm(() => pod.guard(ring)),
      openSession: (inlet) => this.#openSession(this.#guarded(inlet)),
      openLink: (sender, inlet) => openLink(calls, sender, this.#guarded(inlet)),
      onFault: (fault) => {
        countFault(fault);
        if (fault.kind !== LinkFault_Kind.UNREACHABLE)
          log.warn(
            { peer: fault.peer, fault: LinkFault_Kind[fault.kind].toLowerCase() },
            "dropped a peer of the transfer",
          );
      },
      onPlan: ({ receivers, isTogether }) => {
        this.#receivers = new Map(receivers.map(({ receiver }) => [receiver?.id ?? "", receiver]));
        // A source shows nothing. A version that shows files would stay in its spool beside every later one.
        if (pod.contact.role === "edge") store.setTogether?.(isTogether);
      },
    });
    serveLinks(
      endpoint.hostFor(swarm, signal),
      (receiver, outlet) => this.#guarded(this.driver.acceptLink(receiver, outlet)),
      signal,
    );
    signal.addEventListener("abort", () => {
      this.#traversal.close();
      this.#session?.close();
      pod.guard(() => this.driver.stop());
    });
    this.driver.start();
  }

  /** Whether the peer has a session with the registrar. */
  get isJoined(): boolean {
    return this.#welcome !== undefined && this.#lossLogged === "";
  }

  get nat(): string | undefined {
    return this.#traversal.natStatus?.nat;
  }

  #openSession(inlet: Inlet<TransferPlan>): Outlet<TransferHeartbeat> {
    const { endpoint, options, ports, log } = this.#pod;
    const { distribution, version, registrar, node = "", onDistrusted } = this.#options;
    const session = openDistributionSession(endpoint, registrar, transferSwarm(distribution, version), {
      join: (localHost) => ({
        address: joinAddress(options.host ?? localHost, ports.grpc),
        node,
        natStatus: this.#traversal.natStatus,
      }),
      onMessage: (message) => this.#pod.guard(() => this.#onMessage(message, inlet)),
      onClosed: (reason, isDistrusted) => {
        if (isDistrusted) onDistrusted?.();
        if (reason !== this.#lossLogged && !this.#signal.aborted)
          log.warn({ reason }, "no session with the distribution's source; retrying");
        this.#lossLogged = reason;
        inlet.onClose();
      },
    });
    let toldRelays = "";
    this.#session = session;
    return {
      send: (value) => {
        const ids = this.#traversal.relays.map(({ id }) => id);
        if (toldRelays !== (toldRelays = ids.join())) session.send({ body: { $case: "relays", value: { ids } } });
        session.send({ body: { $case: "heartbeat", value } });
      },
      close: () => session.close(),
    };
  }

  #onMessage({ body }: DistributionMessage, inlet: Inlet<TransferPlan>): void {
    if (body?.$case === "plan") inlet.onMessage(body.value);
    if (body?.$case === "traversal") {
      this.#traversal.onRegistrarMessage(body.value);
      if (body.value.body?.$case === "denyList") this.#options.onDenyList?.(body.value.body.value);
    }
    if (body?.$case !== "welcome") return;
    if (!this.isJoined) this.#pod.log.info({ version: this.#options.version }, "joined the distribution");
    this.#lossLogged = "";
    this.#welcome = body.value;
    this.#verifier = new EpochVerifier(body.value.recordKey);
    // The allowances have changed, and the peer must look at them again.
    this.driver.storeChanged();
  }

  #guarded<Message>(inlet: Inlet<Message>): Inlet<Message> {
    return {
      onMessage: (message) => this.#pod.guard(() => inlet.onMessage(message)),
      onClose: () => this.#pod.guard(() => inlet.onClose()),
    };
  }
}
