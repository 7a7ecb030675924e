import type { RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import { Peer } from "../../sidecar/core/peer/peer.ts";
import type { PeerOptions } from "../../sidecar/core/peer/peer-options.ts";
import type { Cheat } from "./cheat.ts";

/** The production `Peer`, with its honest actions shown to a watcher, and with room for a cheat between it and its driver. */
export class WrappedPeer extends Peer {
  readonly #watch: (action: PeerAction) => void;
  /** The latest message of each kind that a cheat needs to know. */
  readonly #latest = new Map<string, RegistrarMessage>();
  #cheat: Cheat | undefined;

  constructor(options: PeerOptions, watch: (action: PeerAction) => void) {
    super(options);
    this.#watch = watch;
  }

  /** Begins or ends cheating. Returns the peer's config, if it has one, which is to be delivered again. */
  setCheat(cheat: Cheat | undefined): RegistrarMessage | undefined {
    this.#cheat = cheat;
    for (const message of this.#latest.values()) cheat?.filterMessage(message);
    return this.#latest.get("config");
  }

  override onRegistrarMessage(message: RegistrarMessage, nowMs: number): boolean {
    const kind = message.body?.$case;
    if (kind === "welcome" || kind === "config" || kind === "assignment") this.#latest.set(kind, message);
    return super.onRegistrarMessage(this.#cheat?.filterMessage(message) ?? message, nowMs);
  }

  override advance(nowMs: number): PeerAction[] {
    const actions = super.advance(nowMs);
    for (const action of actions) this.#watch(action);
    const cheat = this.#cheat;
    return cheat ? actions.flatMap((action) => cheat.filterAction(action)) : actions;
  }
}
