import type { PeerMessage, Probe, Train } from "../../../../proto/generated/halocast/v1/session.ts";
import type { BlockWindow } from "../block-window.ts";
import type { SourceClock } from "../source-clock.ts";
import type { Uplink } from "./uplink.ts";

/** A train stays within the burst of the declared upload. */
const MAX_TRAIN = { cars: 64, ms: 250 };

/** Answers the registrar's probes of a peer and of its uplink. Times are on the peer's own clock. */
export class Responder {
  readonly #uplink: Uplink;
  readonly #clock: SourceClock;
  readonly #tell: (body: PeerMessage["body"]) => void;
  /** It waits for upload to spare. */
  #train: Train | undefined;

  constructor(uplink: Uplink, clock: SourceClock, tell: (body: PeerMessage["body"]) => void) {
    this.#uplink = uplink;
    this.#clock = clock;
    this.#tell = tell;
  }

  echo({ id, sequence }: Probe, window: BlockWindow, loopLagMs: number | undefined, nowMs: number): void {
    const held = sequence === undefined ? undefined : window.get(sequence);
    const sourceNowMs = this.#clock.toSource(nowMs);
    const heldForMs = held && sourceNowMs - held.heldAtMs;
    const sentForMs = held?.sentAtMs === undefined || held.owed ? undefined : sourceNowMs - held.sentAtMs;
    this.#tell({
      $case: "echo",
      value: { id, heldForMs, sentForMs, cameLate: held?.cameLate ?? false, loopLagMs, ...this.#uplink.load(nowMs) },
    });
  }

  order(train: Train, uploadBps: number): void {
    const isFit = train.cars <= MAX_TRAIN.cars && train.cars * train.carBytes <= (uploadBps / 8000) * MAX_TRAIN.ms;
    this.#train = isFit ? train : undefined;
  }

  advance(nowMs: number): void {
    if (!this.#train) return;
    const { cars, carBytes } = this.#train;
    if (!this.#uplink.affordProbe(cars * carBytes, nowMs)) return;
    this.#train = undefined;
    const padding = new Uint8Array(carBytes);
    for (let index = 0; index < cars; index++) this.#tell({ $case: "car", value: { index, padding } });
  }
}
