import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { MisconductReport_Kind } from "../../proto/generated/halocast/v1/session.ts";
import { wireBytes, type HeldBlock, type SignedBlock } from "../../common/model/block.ts";
import type { HopHeader } from "../../sidecar/core/peer/shared/actions.ts";
import { ABANDON_MS, type PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import { isForged } from "./cheat.ts";
import { COST_MS } from "./cpu.ts";
import type { Host } from "./host.ts";
import { Inbox } from "./inbox.ts";
import { tripsToOpen } from "./nat.ts";
import { Pipe } from "./pipe.ts";
import { REFUSAL_MS, type World } from "./world.ts";

/** A beat's fields, and the frame headers. */
export const KEEPALIVE_BYTES = 52;

interface Child {
  send(held: HeldBlock, header: HopHeader): void;
  beat?(header: HopHeader): void;
  end(): void;
}

type Action<Type> = Extract<PeerAction, { type: Type }>;

export interface CallListener {
  dialled(): void;
  received(sender: Host, from: Contact, block: SignedBlock, isNew: boolean): void;
}

/** One host's connections, and the subscriptions and fetches on them: those that it makes, and those that it serves. */
export class Calls {
  readonly #world: World;
  readonly #host: Host;
  readonly #listener: CallListener;
  readonly #feeds = new Map<number, { parent: Host; cancel(): void }>();
  readonly #children = new Map<number, Child>();
  /** When the connection to each is open. */
  readonly #dialled = new WeakMap<Host, number>();
  #nextChild = 1;

  constructor(world: World, host: Host, listener: CallListener) {
    this.#world = world;
    this.#host = host;
    this.#listener = listener;
  }

  get parents(): Host[] {
    return [...this.#feeds.values()].map(({ parent }) => parent);
  }

  perform(
    action: Action<"send" | "keepalive" | "subscribe" | "unsubscribe" | "preconnect" | "fetch" | "refuse">,
  ): void {
    switch (action.type) {
      case "send":
        return this.#children.get(action.child)?.send(action.held, action.header);
      case "keepalive":
        return this.#children.get(action.child)?.beat?.(action.header);
      case "subscribe":
        return this.#subscribe(action);
      case "unsubscribe":
        return this.#feeds.get(action.feed)?.cancel();
      case "preconnect":
        return void this.open(action.peer, () => undefined);
      case "fetch":
        return this.#fetch(action);
      case "refuse":
        return this.#children.get(action.child)?.end();
    }
  }

  /** Nothing if the other is dead, or out of reach. */
  open(to: Contact, onBreak: () => void): { other: Host; up: Pipe; down: Pipe } | undefined {
    const { other, trips = 0 } = this.#reach(to) ?? {};
    return other && { other, ...this.#dial(other, trips, onBreak) };
  }

  /** The process has ended. */
  reset(): void {
    for (const child of this.#children.values()) child.end();
    for (const feed of this.#feeds.values()) feed.cancel();
  }

  /** The host, if it lives and the NATs let this one through to it. */
  #reach({ key, approach }: Contact): { other: Host; trips: number } | undefined {
    const other = this.#world.hosts.get(key);
    const trips = other && tripsToOpen(this.#host.position, other.position, approach);
    return other && trips !== undefined ? { other, trips } : undefined;
  }

  #subscribe({ feed, parent: contact, subscription }: Action<"subscribe">): void {
    const broke = (): void => this.#host.act((nowMs) => this.#host.peer.onFeedClosed(feed, nowMs));
    const { other: parent, trips = 0 } = this.#reach(contact) ?? {};
    if (!parent) return this.#world.clock.after(REFUSAL_MS, broke);
    const child = parent.calls.#nextChild++;
    const left = (): void => {
      down.isOpen = false;
      if (parent.calls.#children.delete(child)) parent.act(() => parent.peer.onUnsubscribe(child));
    };
    const { up, down } = this.#dial(parent, trips, () => [left, broke].forEach((end) => end()));
    const inbox = new Inbox(this.#world.clock, this.#host);
    const cancel = (): void => {
      inbox.close();
      this.#feeds.delete(feed);
      up.signal(left);
    };
    const send = ({ block }: HeldBlock, header: HopHeader): void => {
      if (parent.isMuteTo(this.#host)) return;
      const arrive = (nowMs: number): void =>
        isForged(block)
          ? this.#host.peer.onFeedForged(feed, nowMs)
          : this.#listener.received(parent, contact, block, this.#host.peer.onPushedBlock(feed, block, header, nowMs));
      down.send(wireBytes(block), () => inbox.add(wireBytes(block), arrive));
    };
    const beat = (header: HopHeader): void =>
      down.send(KEEPALIVE_BYTES, () =>
        inbox.add(KEEPALIVE_BYTES, (nowMs) => this.#host.peer.onKeepalive(feed, header, nowMs)),
      );
    const end = (): void => {
      down.isOpen = false;
      parent.calls.#children.delete(child);
      down.signal(broke);
    };
    this.#feeds.set(feed, { parent, cancel });
    up.signal(() => {
      if (!parent.isAlive) return end();
      parent.calls.#children.set(child, { send, beat, end });
      const { credential } = this.#host.origin;
      parent.act((nowMs) => parent.peer.onSubscribe(child, credential, subscription, nowMs), COST_MS.call);
    });
  }

  #fetch({ fetch, from, request, timeoutMs }: Action<"fetch">): void {
    let isAnswered = false;
    const answer = (block?: SignedBlock): void => {
      if (isAnswered && !block) return;
      isAnswered = true;
      this.#host.act((nowMs) => {
        if (block && isForged(block))
          return this.#host.peer.onFetchInvalid(fetch, from, MisconductReport_Kind.FORGED, nowMs);
        if (block && block.sequence !== request.sequence)
          return this.#host.peer.onFetchInvalid(fetch, from, MisconductReport_Kind.REPLAYED, nowMs);
        const isNew = this.#host.peer.onFetchResult(fetch, from, block, nowMs);
        if (block && other) this.#listener.received(other, from, block, isNew);
      });
    };
    const { other, trips = 0 } = this.#reach(from) ?? {};
    if (!other) return this.#world.clock.after(REFUSAL_MS, answer);
    const child = other.calls.#nextChild++;
    const { up, down } = this.#dial(other, trips, answer);
    const end = (): void => {
      other.calls.#children.delete(child);
      down.signal(answer);
    };
    const send = ({ block }: HeldBlock): void => {
      other.calls.#children.delete(child);
      if (!other.isMuteTo(this.#host)) down.send(wireBytes(block), () => answer(block));
    };
    this.#world.clock.after(timeoutMs, answer);
    this.#world.clock.after(timeoutMs + ABANDON_MS, () => (down.isOpen = false));
    up.signal(() => {
      if (!other.isAlive) return end();
      other.calls.#children.set(child, { send, end });
      other.act(
        (nowMs) => other.peer.onBlockRequest(child, this.#host.origin.credential, request, nowMs),
        COST_MS.call,
      );
    });
  }

  #dial(other: Host, trips: number, onBreak: () => void): { up: Pipe; down: Pipe } {
    const up = new Pipe(this.#world, this.#host, other, onBreak);
    const openAtMs = this.#dialled.get(other);
    if (openAtMs === undefined) {
      this.#dialled.set(other, up.handshake(trips));
      for (const { cpu } of [this.#host, other]) cpu.charge(COST_MS.handshake);
      this.#listener.dialled();
    } else up.await(openAtMs);
    return { up, down: new Pipe(this.#world, other, this.#host, onBreak) };
  }
}
