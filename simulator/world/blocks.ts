import type { BlockRequest, Delivery, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { wireBytes, type HeldBlock, type SignedBlock } from "../../common/model/block.ts";
import type { Caller } from "../../common/model/credential.ts";
import type { HopHeader } from "../../sidecar/core/peer/shared/actions.ts";
import type * as Port from "../../sidecar/drivers/ports.ts";
import { isForged } from "./cheat.ts";
import type { VirtualClock } from "./clock.ts";
import type { Process, VirtualConnections } from "./connections.ts";
import { COST_MS } from "./cpu.ts";
import { Inbox } from "./inbox.ts";
import { REFUSAL_MS } from "./pipe.ts";

/** The size of a keepalive's fields and frame headers. */
export const KEEPALIVE_BYTES = 52;
const NOTHING = new Uint8Array();

/** A delivery that carries its block as an object, because the simulator neither decodes nor signs blocks. */
interface VirtualDelivery extends Delivery {
  readonly decoded?: SignedBlock | undefined;
}

/** Stands in for the source's keys: every block passes that no cheat has marked as forged. */
export const VIRTUAL_KEYS: Port.SourceKeys = {
  follow: () => undefined,
  verify: ({ decoded }: VirtualDelivery) => (decoded && !isForged(decoded) ? decoded : undefined),
};

interface BlocksProcess extends Process {
  readonly origin: { readonly credential: Caller };
  inTrack(track: number): { readonly blocks: VirtualBlocks; readonly driver: Port.ChildListener } | undefined;
  isMuteTo(child: Process): boolean;
}

/** The serving end of a subscription or a fetch. */
interface Child {
  readonly role: Caller["role"];
  send(block: SignedBlock | undefined, header: HopHeader): void;
  end(): void;
}

/** One process's Blocks service and its client for one track, on virtual pipes. */
export class VirtualBlocks implements Port.ParentTransport, Port.ChildTransport {
  readonly #clock: VirtualClock;
  readonly #local: BlocksProcess;
  readonly #connections: VirtualConnections<BlocksProcess>;
  readonly #children = new Map<number, Child>();
  readonly #track: number;
  #nextChild = 1;
  #isClosed = false;

  constructor(
    clock: VirtualClock,
    local: BlocksProcess,
    connections: VirtualConnections<BlocksProcess>,
    track: number,
  ) {
    this.#track = track;
    this.#clock = clock;
    this.#local = local;
    this.#connections = connections;
  }

  subscribe(
    to: Contact,
    request: Subscription,
    onDelivery: (delivery: Delivery) => void,
    onEnd: () => void,
  ): Port.Cancel {
    const local = this.#local;
    const ended = (): void => local.act(onEnd);
    const call = this.#connections.call(to, () => [left, ended].forEach((notify) => notify()));
    const served = call?.remote.inTrack(this.#track);
    if (!call || !served) {
      this.#clock.after(REFUSAL_MS, ended);
      return () => undefined;
    }
    const { remote: parent, up, down } = call;
    const child = served.blocks.#nextChild++;
    const inbox = new Inbox(this.#clock, local);
    const left = (): void => {
      down.isOpen = false;
      if (served.blocks.#children.delete(child)) parent.act(() => served.driver.onUnsubscribe(child));
    };
    const send: Child["send"] = (block, header) => {
      if (block && parent.isMuteTo(local)) return;
      const bytes = block ? wireBytes(block) : KEEPALIVE_BYTES;
      down.send(bytes, () => inbox.add(bytes, () => onDelivery(deliveryOf(block, header))));
    };
    const end = (): void => {
      down.isOpen = false;
      served.blocks.#children.delete(child);
      down.signal(ended);
    };
    up.signal(() => {
      if (served.blocks.#isClosed) return end();
      const { credential } = local.origin;
      served.blocks.#children.set(child, { role: credential.role, send, end });
      parent.act(() => served.driver.onSubscribe(child, credential, request), COST_MS.call);
    });
    return () => {
      inbox.close();
      up.signal(left);
    };
  }

  fetch(from: Contact, request: BlockRequest, fetch: Port.FetchCall): void {
    const local = this.#local;
    const answer = (delivery?: Delivery): void => local.act(() => fetch.onAnswer(delivery));
    const call = this.#connections.call(from, answer);
    const served = call?.remote.inTrack(this.#track);
    if (!call || !served) return this.#clock.after(REFUSAL_MS, answer);
    const { remote, up, down } = call;
    const child = served.blocks.#nextChild++;
    const send: Child["send"] = (block, header) => {
      served.blocks.#children.delete(child);
      if (block && !remote.isMuteTo(local)) down.send(wireBytes(block), () => answer(deliveryOf(block, header)));
    };
    const end = (): void => {
      served.blocks.#children.delete(child);
      down.signal(answer);
    };
    this.#clock.after(fetch.limitMs, () => (down.isOpen = false));
    up.signal(() => {
      if (served.blocks.#isClosed) return end();
      const { credential } = local.origin;
      served.blocks.#children.set(child, { role: credential.role, send, end });
      remote.act(() => served.driver.onBlockRequest(child, credential, request), COST_MS.call);
    });
  }

  preconnect(peer: Contact): void {
    this.#connections.call(peer, () => undefined);
  }

  send(number: number, { block }: HeldBlock, header: HopHeader): Caller["role"] | undefined {
    const child = this.#children.get(number);
    child?.send(block, header);
    return child?.role;
  }

  keepalive(child: number, header: HopHeader): void {
    this.#children.get(child)?.send(undefined, header);
  }

  refuse(child: number): void {
    this.#children.get(child)?.end();
  }

  /** Resets the calls that this process serves, as its end does. */
  close(): void {
    this.#isClosed = true;
    for (const child of this.#children.values()) child.end();
  }
}

/** A delivery with a block, or a keepalive. The fields are listed because a spread would be much slower. */
function deliveryOf(decoded: SignedBlock | undefined, header: HopHeader): VirtualDelivery {
  const { relayedAtMs, waitedMs, skipped, burstMs, reports } = header;
  const block = decoded?.encoded ?? NOTHING;
  return { relayedAtMs, waitedMs, skipped, burstMs, reports, block, signature: NOTHING, decoded };
}
