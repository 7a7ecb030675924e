import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { ReceiverMessage, SenderMessage, TransferHeartbeat } from "../../proto/generated/halocast/v1/transfer.ts";
import type { Caller } from "../../common/model/credential.ts";
import type { TransferAction, TransferRole } from "../core/transfer/peer/context.ts";
import { TransferPeer } from "../core/transfer/peer/transfer-peer.ts";
import type { Inlet, Outlet, TransferAlarm, TransferPorts } from "./transfer-ports.ts";
import { TransferSession } from "./transfer-session.ts";

/** Runs one peer of a transfer: reports the ports' events to the core, and carries out its actions. */
export class TransferDriver {
  readonly #ports: TransferPorts;
  readonly #peer: TransferPeer;
  readonly #session: TransferSession;
  readonly #alarm: TransferAlarm;
  readonly #toSenders = new Map<number, Outlet<ReceiverMessage>>();
  readonly #toReceivers = new Map<number, Outlet<SenderMessage>>();
  /** For each link, the pages that wait to be read. They are read one at a time, so that they leave in order. */
  readonly #pageQueues = new Map<number, number[]>();
  #hasHadUpload = false;
  #isStopped = false;

  constructor(role: TransferRole, ports: TransferPorts) {
    this.#ports = ports;
    this.#peer = new TransferPeer(role, ports.store, ports, ports.random);
    this.#alarm = ports.alarm(() => this.#advance());
    this.#session = new TransferSession(ports, {
      status: (nowMs) => this.#peer.status(nowMs),
      wake: () => this.#alarm.soon(),
      onPlan: (plan) => {
        ports.onPlan?.(plan);
        this.#peer.onPlan(plan, this.#wake());
      },
    });
  }

  get status(): TransferHeartbeat {
    return this.#peer.status(this.#ports.now());
  }

  start(): void {
    this.#alarm.soon();
  }

  stop(): void {
    this.#isStopped = true;
    this.#alarm.stop();
    this.#session.stop();
    for (const link of [...this.#toSenders.keys(), ...this.#toReceivers.keys()])
      this.#close(link, "the peer has stopped");
  }

  /** Takes a link that a receiver has opened. It is served only while the registrar grants it to that id and key. */
  acceptLink(receiver: Pick<Caller, "id" | "key">, outlet: Outlet<SenderMessage>): Inlet<ReceiverMessage> {
    const link = this.#peer.onLinkOpened(receiver, this.#wake());
    if (this.#isStopped) outlet.close("the peer has stopped");
    else this.#toReceivers.set(link, outlet);
    return {
      onMessage: (message) => this.#peer.onReceiverMessage(link, message, this.#wake()),
      onClose: () => this.#peer.closeLink(link, "the link has closed", this.#wake()),
    };
  }

  /** The store's manifest, problem or release has changed. */
  storeChanged(): void {
    this.#alarm.soon();
  }

  /** The store has gained or lost a piece other than by this driver's write. */
  pieceChanged(piece: number): void {
    this.#peer.onPieceChanged(piece, this.#wake());
  }

  /** Has `advance` called soon, and returns the time for the event that needs it. */
  #wake(): number {
    this.#alarm.soon();
    return this.#ports.now();
  }

  #advance(): void {
    const nowMs = this.#ports.now();
    for (const action of this.#peer.advance(nowMs)) this.#perform(action);
    const { manifest, problem, isReleased } = this.#ports.store;
    // A peer has no upload until it is welcomed, and the registrar gives it no receivers until it hears of some.
    this.#hasHadUpload ||= this.#ports.upload.bps(nowMs) > 0;
    const flags = [
      this.#hasHadUpload,
      this.#peer.isComplete,
      manifest.isWhole,
      manifest.hasFailed,
      !!problem,
      isReleased,
      this.#ports.isPaused(nowMs),
    ];
    const state = flags.reduce((bits, flag) => 2 * bits + Number(flag), 0);
    this.#alarm.by(Math.min(this.#peer.wakeAtMs, this.#session.advance(state, nowMs)));
  }

  #perform(action: TransferAction): void {
    const { store } = this.#ports;
    switch (action.type) {
      case "open":
        return this.#open(action.link, action.sender);
      case "close":
        return this.#close(action.link, action.reason);
      case "tellSender":
        return this.#toSenders.get(action.link)?.send(action.message);
      case "tellReceiver":
        return this.#toReceivers.get(action.link)?.send(action.message);
      case "sendPiece":
        return this.#sendPiece(action.link, action.index);
      case "sendPage":
        return this.#queuePage(action.link, action.index);
      case "writePiece":
        return store.write(action.index, action.data, (result) =>
          this.#peer.onPieceWritten(action.index, result, this.#wake()),
        );
      case "writePage":
        return store.writePage(action.index, action.data, (result) => this.#peer.onPageWritten(result, this.#wake()));
      case "fault":
        this.#session.report(action.fault);
        return this.#ports.onFault?.(action.fault);
      case "release":
        return store.release(action.proof);
    }
  }

  #open(link: number, sender: Contact): void {
    const outlet = this.#ports.openLink(sender, {
      onMessage: (message) => this.#peer.onSenderMessage(link, message, this.#wake()),
      onClose: () => this.#peer.closeLink(link, "the link has closed", this.#wake()),
    });
    this.#toSenders.set(link, outlet);
  }

  #close(link: number, reason: string): void {
    const outlet = this.#toSenders.get(link) ?? this.#toReceivers.get(link);
    this.#toSenders.delete(link);
    this.#toReceivers.delete(link);
    this.#pageQueues.delete(link);
    outlet?.close(reason);
  }

  #sendPiece(link: number, index: number): void {
    this.#ports.store.read(index, (data) => {
      if (data)
        return this.#toReceivers.get(link)?.send({ offers: [], pages: 0, page: undefined, piece: { index, data } });
      this.pieceChanged(index);
      // Closing the link is what tells the receiver to take the piece from another sender.
      this.#peer.closeLink(link, `the sender's copy of piece ${index} is damaged`, this.#wake());
    });
  }

  #queuePage(link: number, index: number): void {
    const waiting = this.#pageQueues.get(link);
    if (waiting) return void (waiting.includes(index) || waiting.push(index));
    this.#pageQueues.set(link, []);
    this.#sendPage(link, index);
  }

  #sendPage(link: number, index: number): void {
    this.#ports.store.readPage(index, (data) => {
      if (!data) return this.#peer.closeLink(link, `the sender's copy of page ${index} is damaged`, this.#wake());
      this.#peer.onPageSent(data.length, this.#ports.now());
      this.#toReceivers.get(link)?.send({ offers: [], pages: 0, page: { index, data }, piece: undefined });
      const next = this.#pageQueues.get(link)?.shift();
      if (next === undefined) this.#pageQueues.delete(link);
      else this.#sendPage(link, next);
    });
  }
}
