import type { Heartbeat, RegistrarMessage, ViewerTrouble } from "../../../../proto/generated/halocast/v1/session.ts";
import { lineageIn } from "../../protocol/lineage.ts";
import type { PeerAction } from "../shared/actions.ts";
import { PlayoutClock } from "../../../../common/model/playout-clock.ts";
import { PlayoutReporter } from "../../protocol/playout-reporter.ts";

const NO_TROUBLE: ViewerTrouble = { cutOff: 0, turnedAway: 0, behind: 0 };

/**
 * Keeps an edge's playout clock, and measures for the registrar how its viewers fare. Times are on the edge's own clock.
 */
export class PlayoutMeter {
  readonly #reporter = new PlayoutReporter();
  readonly #viewerTrouble: () => ViewerTrouble;
  #clock: PlayoutClock | undefined;
  #epoch: number | undefined;
  #reportedTrouble = NO_TROUBLE;

  /** `viewerTrouble` counts the viewers cut off and turned away since the process began. */
  constructor(viewerTrouble: () => ViewerTrouble = () => NO_TROUBLE) {
    this.#viewerTrouble = viewerTrouble;
  }

  /** Returns the playout clock. It starts at the first call, which is the peer's first `advance`. */
  clockAt(nowMs: number): PlayoutClock {
    return (this.#clock ??= new PlayoutClock(nowMs));
  }

  /** Follows the config, the acks and the welcomes. `nextSequence` is the first block that is neither played nor lost. */
  onRegistrarMessage({ body }: RegistrarMessage, nextSequence: number, nowMs: number): void {
    const clock = this.clockAt(nowMs);
    if (body?.$case === "config") clock.setLatency(body.value.latencyMs);
    if (body?.$case === "heartbeatAck") {
      const { head, sentAtMs } = body.value;
      clock.heartbeatAcked(body.value, (head?.sequence ?? -1) < nextSequence, nowMs, sentAtMs);
      this.#reporter.onAck(sentAtMs);
    }
    if (body?.$case !== "welcome") return;
    clock.joined(lineageIn(body.value).at(-1)?.log ?? 0, nowMs);
    // An edge is not ready, and so has no viewers, before it first joins. That wait is left out of the channel's figure.
    if (this.#epoch === undefined) {
      this.#reporter.take(clock, nowMs);
      this.#reporter.onAck(nowMs);
    } else {
      this.#reporter.repeatUnanswered();
      if (this.#epoch !== body.value.epoch) this.#reporter.repeatWindow(clock, nowMs);
    }
    this.#epoch = body.value.epoch;
  }

  onActions(actions: readonly PeerAction[], nowMs: number): void {
    const clock = this.clockAt(nowMs);
    for (const action of actions) {
      if (action.type === "play") clock.played(action.block.timestampMs, nowMs);
      else if (action.type === "lose") clock.lost(action.blocks);
    }
  }

  /** Takes the figures since the last heartbeat. */
  takeMeasurements(nowMs: number): Pick<Heartbeat, "playout" | "viewers"> {
    const before = this.#reportedTrouble;
    const { cutOff, turnedAway, behind } = (this.#reportedTrouble = this.#viewerTrouble());
    const viewers = { cutOff: cutOff - before.cutOff, turnedAway: turnedAway - before.turnedAway, behind };
    return {
      playout: this.#reporter.take(this.clockAt(nowMs), nowMs),
      viewers: viewers.cutOff + viewers.turnedAway + behind > 0 ? viewers : undefined,
    };
  }
}
