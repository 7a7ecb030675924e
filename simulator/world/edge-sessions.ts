import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { EDGE_SESSION_IDLE_MS, type EdgeListener, type EdgeTransport } from "../../sidecar/drivers/ports.ts";
import type { VirtualClock } from "./clock.ts";
import type { Process, VirtualConnections } from "./connections.ts";
import { REFUSAL_MS, type Pipe } from "./pipe.ts";

interface EdgeProcess extends Process {
  readonly edgeSessions: VirtualEdgeSessions;
  readonly driver: EdgeListener;
}

interface SessionEnd {
  readonly remote: EdgeProcess;
  readonly pipe: Pipe;
  /** When either end last sent a message. The two ends share this object. */
  readonly used: { atMs: number };
}

/** One process's ends of its sessions with other edges, on virtual pipes. */
export class VirtualEdgeSessions implements EdgeTransport {
  readonly #clock: VirtualClock;
  readonly #local: EdgeProcess;
  readonly #connections: VirtualConnections<EdgeProcess>;
  /** The open sessions, by the other edge's key. */
  readonly #open = new Map<string, SessionEnd>();
  #sweptAtMs = 0;

  constructor(clock: VirtualClock, local: EdgeProcess, connections: VirtualConnections<EdgeProcess>) {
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
    pipe.signal(() => remote.act(() => remote.driver.onEdgeMessage(from, message)));
  }

  close(): void {
    for (const { remote, pipe } of this.#open.values())
      pipe.signal(() => remote.edgeSessions.#lose(this.#local.contact));
    this.#open.clear();
  }

  #begin(to: Contact): SessionEnd | undefined {
    const local = this.#local;
    const call = this.#connections.call(to, () => {
      this.#lose(to);
      if (call) call.remote.edgeSessions.#lose(local.contact);
    });
    if (!call) return undefined;
    const { remote, up, down } = call;
    const session = { remote, pipe: up, used: { atMs: this.#clock.nowMs } };
    this.#open.set(to.key, session);
    remote.edgeSessions.#open.set(local.contact.key, { remote: local, pipe: down, used: session.used });
    return session;
  }

  #lose({ id, key }: Contact): void {
    this.#open.delete(key);
    this.#local.act(() => this.#local.driver.onEdgeUnreachable(id));
  }

  #closeIdle(): void {
    const { nowMs } = this.#clock;
    if (nowMs - this.#sweptAtMs < EDGE_SESSION_IDLE_MS / 4) return;
    this.#sweptAtMs = nowMs;
    for (const [key, { remote, used }] of this.#open) {
      if (nowMs - used.atMs < EDGE_SESSION_IDLE_MS) continue;
      this.#open.delete(key);
      remote.edgeSessions.#open.delete(this.#local.contact.key);
    }
  }
}
