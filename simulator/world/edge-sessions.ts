import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { EDGE_SESSION_IDLE_MS, type EdgeListener, type EdgeTransport } from "../../sidecar/drivers/ports.ts";
import type { VirtualClock } from "./clock.ts";
import type { Process, VirtualConnections } from "./connections.ts";
import { REFUSAL_MS, type Pipe } from "./pipe.ts";

interface EdgeProcess extends Process {
  inTrack(track: number): { readonly edgeSessions: VirtualEdgeSessions } | undefined;
}

interface SessionEnd {
  readonly remote: VirtualEdgeSessions;
  readonly pipe: Pipe;
  /** When either end last sent a message. The two ends share this object. */
  readonly used: { atMs: number };
}

/** One process's ends of its sessions with other edges in one track, on virtual pipes. */
export class VirtualEdgeSessions implements EdgeTransport {
  readonly #clock: VirtualClock;
  readonly #local: EdgeProcess;
  readonly #connections: VirtualConnections<EdgeProcess>;
  /** The open sessions, by the other edge's key. */
  readonly #open = new Map<string, SessionEnd>();
  readonly #track: number;
  readonly #listener: EdgeListener;
  #sweptAtMs = 0;

  constructor(
    clock: VirtualClock,
    local: EdgeProcess,
    connections: VirtualConnections<EdgeProcess>,
    track: number,
    listener: EdgeListener,
  ) {
    this.#track = track;
    this.#listener = listener;
    this.#clock = clock;
    this.#local = local;
    this.#connections = connections;
  }

  send(from: Contact, to: Contact, message: EdgeMessage): void {
    this.#closeIdle();
    const session = this.#open.get(to.key) ?? this.#begin(to);
    if (!session) return this.#clock.after(REFUSAL_MS, () => this.#lose(to));
    const { remote, pipe, used } = session;
    used.atMs = this.#clock.nowMs;
    pipe.signal(() => remote.#local.act(() => remote.#listener.onEdgeMessage(from, message)));
  }

  close(): void {
    for (const { remote, pipe } of this.#open.values()) pipe.signal(() => remote.#lose(this.#local.contact));
    this.#open.clear();
  }

  #begin(to: Contact): SessionEnd | undefined {
    const local = this.#local;
    const call = this.#connections.call(to, () => {
      this.#lose(to);
      if (remote) remote.#lose(local.contact);
    });
    const remote: VirtualEdgeSessions | undefined = call?.remote.inTrack(this.#track)?.edgeSessions;
    if (!call || !remote) return undefined;
    const { up, down } = call;
    const session = { remote, pipe: up, used: { atMs: this.#clock.nowMs } };
    this.#open.set(to.key, session);
    remote.#open.set(local.contact.key, { remote: this, pipe: down, used: session.used });
    return session;
  }

  #lose({ id, key }: Contact): void {
    this.#open.delete(key);
    this.#local.act(() => this.#listener.onEdgeUnreachable(id));
  }

  #closeIdle(): void {
    const { nowMs } = this.#clock;
    if (nowMs - this.#sweptAtMs < EDGE_SESSION_IDLE_MS / 4) return;
    this.#sweptAtMs = nowMs;
    for (const [key, { remote, used }] of this.#open) {
      if (nowMs - used.atMs < EDGE_SESSION_IDLE_MS) continue;
      this.#open.delete(key);
      remote.#open.delete(this.#local.contact.key);
    }
  }
}
