import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import type { Host } from "./host.ts";
import type { Pipe } from "./pipe.ts";
import { REFUSAL_MS, type World } from "./world.ts";

/** As on real sockets. */
const IDLE_MS = 20_000;

interface Conversation {
  readonly pipe: Pipe;
  /** Shared by its two ends. */
  readonly use: { atMs: number };
}

/** One host's ends of its conversations with other edges. */
export class PeerSessions {
  readonly #world: World;
  readonly #host: Host;
  /** Opens a connection, if the other lives and can be reached. */
  readonly #dial: (to: Contact, onBreak: () => void) => { other: Host; up: Pipe; down: Pipe } | undefined;
  readonly #open = new Map<string, Conversation & { other: Host }>();
  #sweptAtMs = 0;

  constructor(
    world: World,
    host: Host,
    dial: (to: Contact, onBreak: () => void) => { other: Host; up: Pipe; down: Pipe } | undefined,
  ) {
    this.#world = world;
    this.#host = host;
    this.#dial = dial;
  }

  say(from: Contact, to: Contact, note: EdgeMessage): void {
    const { clock } = this.#world;
    this.#sweep();
    const conversation = this.#open.get(to.key) ?? this.#begin(to);
    if (!conversation) return clock.after(REFUSAL_MS, () => this.#lose(to));
    const { other, pipe, use } = conversation;
    use.atMs = clock.nowMs;
    pipe.signal(() => other.act((nowMs) => other.peer.onEdgeMessage(from, note, nowMs)));
  }

  /** The process has ended. */
  reset(): void {
    for (const { other, pipe } of this.#open.values()) pipe.signal(() => other.conversations.#lose(this.#host.contact));
    this.#open.clear();
  }

  #begin(to: Contact): (Conversation & { other: Host }) | undefined {
    const host = this.#host;
    const dialled = this.#dial(to, () => {
      this.#lose(to);
      if (dialled) dialled.other.conversations.#lose(host.contact);
    });
    if (!dialled) return undefined;
    const { other, up, down } = dialled;
    const use = { atMs: this.#world.clock.nowMs };
    const conversation = { other, pipe: up, use };
    this.#open.set(to.key, conversation);
    other.conversations.#open.set(host.contact.key, { other: host, pipe: down, use });
    return conversation;
  }

  #lose({ id, key }: Contact): void {
    this.#open.delete(key);
    this.#host.act((nowMs) => this.#host.peer.onEdgeUnreachable(id, nowMs));
  }

  #sweep(): void {
    const { nowMs } = this.#world.clock;
    if (nowMs - this.#sweptAtMs < IDLE_MS / 4) return;
    this.#sweptAtMs = nowMs;
    for (const [key, { other, use }] of this.#open) {
      if (nowMs - use.atMs < IDLE_MS) continue;
      this.#open.delete(key);
      other.conversations.#open.delete(this.#host.contact.key);
    }
  }
}
