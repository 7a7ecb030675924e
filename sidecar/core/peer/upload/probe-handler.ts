import type { PeerMessage, Probe, PacketTrainRequest } from "../../../../proto/generated/halocast/v1/session.ts";
import type { BlockWindow } from "../shared/block-window.ts";
import type { SourceClock } from "../shared/source-clock.ts";
import type { Uplink } from "./uplink.ts";

/** A train stays within the burst of the declared upload. */
const MAX_TRAIN = { packets: 64, ms: 250 };

/** Answers the registrar's probes of a peer and of its uplink. Times are on the peer's own clock. */
export class ProbeHandler {
  readonly #uplink: Uplink;
  readonly #clock: SourceClock;
  readonly #tell: (body: PeerMessage["body"]) => void;
  /** It waits for upload to spare. */
  #packetTrain: PacketTrainRequest | undefined;

  constructor(uplink: Uplink, clock: SourceClock, tell: (body: PeerMessage["body"]) => void) {
    this.#uplink = uplink;
    this.#clock = clock;
    this.#tell = tell;
  }

  probeResponse({ id, sequence }: Probe, window: BlockWindow, loopLagMs: number | undefined, nowMs: number): void {
    const held = sequence === undefined ? undefined : window.get(sequence);
    const sourceNowMs = this.#clock.toSource(nowMs);
    const heldForMs = held && sourceNowMs - held.heldAtMs;
    const sentForMs = held?.sentAtMs === undefined || held.owed ? undefined : sourceNowMs - held.sentAtMs;
    this.#tell({
      $case: "probeResponse",
      value: { id, heldForMs, sentForMs, cameLate: held?.cameLate ?? false, loopLagMs, ...this.#uplink.load(nowMs) },
    });
  }

  order(packetTrain: PacketTrainRequest, uploadBps: number): void {
    const isFit =
      packetTrain.packets <= MAX_TRAIN.packets &&
      packetTrain.packets * packetTrain.packetBytes <= (uploadBps / 8000) * MAX_TRAIN.ms;
    this.#packetTrain = isFit ? packetTrain : undefined;
  }

  advance(nowMs: number): void {
    if (!this.#packetTrain) return;
    const { packets, packetBytes } = this.#packetTrain;
    if (!this.#uplink.affordProbe(packets * packetBytes, nowMs)) return;
    this.#packetTrain = undefined;
    const padding = new Uint8Array(packetBytes);
    for (let index = 0; index < packets; index++) this.#tell({ $case: "probePacket", value: { index, padding } });
  }
}
