import type {
  TransferHeartbeat,
  TransferPlan,
  TransferReport,
  TransferSettings,
} from "../../proto/generated/halocast/v1/transfer.ts";
import type { PeerRecord } from "../../common/model/peer-record.ts";
import { TransferRegistrar } from "../core/transfer/registrar/transfer-registrar.ts";
import type { Inlet, Outlet, TransferAlarm, TransferClock } from "./transfer-ports.ts";

export interface TransferSessionInlet extends Inlet<TransferHeartbeat> {
  /** Takes a change in the peer's address, NAT, zone or relays. */
  update(record: PeerRecord): void;
}

/** Runs a distribution's registrar. Its caller has authenticated and admitted each session's peer. */
export class TransferRegistrarDriver {
  readonly #clock: TransferClock;
  readonly #registrar: TransferRegistrar;
  readonly #alarm: TransferAlarm;
  readonly #outlets = new Map<number, Outlet<TransferPlan>>();
  #lastSession = 0;

  constructor(settings: TransferSettings, releaseProof: Uint8Array, clock: TransferClock) {
    this.#clock = clock;
    this.#registrar = new TransferRegistrar(settings, releaseProof, clock.random, clock.now());
    this.#alarm = clock.alarm(() => this.#advance());
  }

  acceptSession(firstRecord: PeerRecord, outlet: Outlet<TransferPlan>): TransferSessionInlet {
    const session = ++this.#lastSession;
    let record = firstRecord;
    this.#outlets.set(session, outlet);
    return {
      onMessage: (heartbeat) => {
        if (this.#outlets.has(session)) this.#registrar.hear(session, record, heartbeat, this.#wake());
      },
      update: (newRecord) => this.#registrar.update(session, (record = newRecord), this.#wake()),
      onClose: () => {
        this.#outlets.delete(session);
        this.#registrar.sessionClosed(session, this.#wake());
      },
    };
  }

  configure(settings: TransferSettings): void {
    this.#registrar.configure(settings, this.#wake());
  }

  report(): TransferReport {
    return this.#registrar.report(this.#clock.now());
  }

  stop(): void {
    this.#alarm.stop();
    for (const session of [...this.#outlets.keys()]) this.#close(session, "the registrar has stopped");
  }

  #wake(): number {
    this.#alarm.soon();
    return this.#clock.now();
  }

  #advance(): void {
    for (const action of this.#registrar.advance(this.#clock.now())) {
      if (action.type === "tell") this.#outlets.get(action.session)?.send(action.plan);
      else this.#close(action.session, action.reason);
    }
    this.#alarm.by(this.#registrar.wakeAtMs);
  }

  #close(session: number, reason: string): void {
    const outlet = this.#outlets.get(session);
    this.#outlets.delete(session);
    this.#registrar.sessionClosed(session, this.#clock.now());
    outlet?.close(reason);
  }
}
