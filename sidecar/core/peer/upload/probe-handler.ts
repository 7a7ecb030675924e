import type { Probe, PacketTrainRequest } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Uplink } from "./uplink.ts";
import type { PeerContext } from "../shared/context.ts";

/** The largest packet train, which stays within the burst of the declared upload. */
const MAX_TRAIN = { packets: 64, ms: 250 };

type Context = Pick<PeerContext, "clock" | "window" | "config" | "sendToRegistrar">;

/** Answers the registrar's probes of a peer and of its uplink. Times are on the peer's own clock. */
export class ProbeHandler {
  readonly #uplink: Uplink;
  readonly #peer: Context;
  /** The train that waits for upload to spare. */
  #packetTrain: PacketTrainRequest | undefined;

  constructor(peer: Context, uplink: Uplink) {
    this.#uplink = uplink;
    this.#peer = peer;
  }

  onProbe({ id, sequence }: Probe, loopLagMs: number | undefined, nowMs: number): void {
    const held = sequence === undefined ? undefined : this.#peer.window.get(sequence);
    const sourceNowMs = this.#peer.clock.toSource(nowMs);
    const heldForMs = held && sourceNowMs - held.heldAtMs;
    const sentForMs = held?.sentAtMs === undefined || held.owed ? undefined : sourceNowMs - held.sentAtMs;
    this.#peer.sendToRegistrar({
      $case: "probeResponse",
      value: { id, heldForMs, sentForMs, cameLate: held?.cameLate ?? false, loopLagMs, ...this.#uplink.load(nowMs) },
    });
  }

  onTrainRequest(train: PacketTrainRequest): void {
    const mostBytes = (this.#peer.config().uploadBps / 8000) * MAX_TRAIN.ms;
    const fits = train.packets <= MAX_TRAIN.packets && train.packets * train.packetBytes <= mostBytes;
    this.#packetTrain = fits ? train : undefined;
  }

  advance(nowMs: number): void {
    if (!this.#packetTrain) return;
    const { packets, packetBytes } = this.#packetTrain;
    if (!this.#uplink.affordProbe(packets * packetBytes, nowMs)) return;
    this.#packetTrain = undefined;
    const padding = new Uint8Array(packetBytes);
    for (let index = 0; index < packets; index++)
      this.#peer.sendToRegistrar({ $case: "probePacket", value: { index, padding } });
  }
}
