import { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import { KEEPALIVE_BYTES } from "../world/blocks.ts";
import { percentOf, sum, type Second } from "./second.ts";
import { Sizes } from "./sizes.ts";

/** The headers of gRPC and HTTP/2 on each message. Like those on a block, they leave out TLS records, TCP and IP. */
const FRAME_BYTES = 14;
/** The estimated size of a subscription or a fetch, with compressed headers both ways. */
const CALL_BYTES = 100;
/** The estimated size of a TLS 1.3 handshake, with a chain from each end. */
const HANDSHAKE_BYTES = 3500;

/** What it took to run the overlay for one second. */
export class Control {
  /** These are keys of `--json`: `notes` are messages between edges, and `beats` are keepalives. */
  readonly bytes = { notes: 0, sessions: 0, calls: 0, beats: 0, handshakes: 0 };
  /** The messages that the registrar heard and sent, and the assignments and grants among those. */
  readonly registrar = { heard: 0, told: 0, placements: 0 };
  parentSwitches = 0;
}

export interface ControlTotals {
  /** `overhead` is all of the bytes, in percent of the payload that was delivered. */
  readonly control: { readonly bytes: Control["bytes"]; readonly overhead: number | undefined };
  /** The means for a second; and as `peak`, the messages both ways in the busiest second. */
  readonly registrar: Control["registrar"] & { readonly peak: number };
  /** The times that an edge subscribed to a stripe at another parent than its last. */
  readonly parentSwitches: number;
}

/** Counts all that is sent besides blocks. */
export class ControlMeter {
  readonly #sizes = { notes: new Sizes(EdgeMessage), heard: new Sizes(PeerMessage), told: new Sizes(RegistrarMessage) };
  #second = new Control();

  /** Returns the function that counts one host's actions. */
  watch(isEdge: boolean): (action: PeerAction) => void {
    const parents = new Map<number, string>();
    return (action) => {
      const { bytes, registrar } = this.#second;
      switch (action.type) {
        case "sendToEdge":
          return void (bytes.notes += FRAME_BYTES + this.#sizes.notes.of(action.message));
        case "keepalive":
          return void (bytes.beats += KEEPALIVE_BYTES);
        case "fetch":
          return void (bytes.calls += CALL_BYTES);
        case "openSession":
          return this.dialled();
        case "sendToRegistrar":
          registrar.heard++;
          return void (bytes.sessions += FRAME_BYTES + this.#sizes.heard.of(action.message));
        case "subscribe": {
          const { parent, subscription } = action;
          if (isEdge && (parents.get(subscription.stripe) ?? parent.key) !== parent.key) this.#second.parentSwitches++;
          parents.set(subscription.stripe, parent.key);
          return void (bytes.calls += CALL_BYTES);
        }
        default:
          return;
      }
    };
  }

  dialled(): void {
    this.#second.bytes.handshakes += HANDSHAKE_BYTES;
  }

  told(message: RegistrarMessage): void {
    const { bytes, registrar } = this.#second;
    bytes.sessions += FRAME_BYTES + this.#sizes.told.of(message);
    registrar.told++;
    if (message.body?.$case === "assignment" || message.body?.$case === "grants") registrar.placements++;
  }

  /** Ends a second, and returns its counts. */
  close(): Control {
    const second = this.#second;
    this.#second = new Control();
    return second;
  }
}

export function controlTotalsOf(seconds: readonly (Second & { control: Control })[]): ControlTotals {
  const controls = seconds.map(({ control }) => control);
  const { bytes } = new Control();
  const kinds = Object.keys(bytes) as (keyof typeof bytes)[];
  for (const kind of kinds) bytes[kind] = sum(controls, (control) => control.bytes[kind]);
  const payloadBytes = sum(seconds, ({ deliveredBytes }) => deliveredBytes);
  const mean = (kind: keyof Control["registrar"]): number =>
    sum(controls, ({ registrar }) => registrar[kind]) / seconds.length;
  const peak = controls.reduce((most, { registrar }) => Math.max(most, registrar.heard + registrar.told), 0);
  const allBytes = sum(kinds, (kind) => bytes[kind]);
  return {
    control: { bytes, overhead: percentOf(allBytes, payloadBytes) },
    registrar: { heard: mean("heard"), told: mean("told"), placements: mean("placements"), peak },
    parentSwitches: sum(controls, ({ parentSwitches }) => parentSwitches),
  };
}
