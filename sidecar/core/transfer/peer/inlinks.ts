import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { LinkFault_Kind } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { backoffMs, jittered } from "../../../../common/base/backoff.ts";
import type { Context } from "./context.ts";
import { Inlink } from "./inlink.ts";

const REOPENING = { firstMs: 200, longestMs: 10_000 };
/** Links to edges are opened this far apart, so that the first carry pieces while the handshakes of the others use the CPU. */
const OPENING_GAP_MS = 150;
/** A sender is reported as unreachable after this many links in a row have closed without a message. */
const REPORTED_FAILURES = 3;

interface Sender {
  contact: Contact;
  link: Inlink | undefined;
  failures: number;
  openAtMs: number;
}

/** Keeps a link open to each sender of the plan. A sender that has left the plan may deliver what it owes. */
export class Inlinks {
  readonly #context: Context;
  readonly #onClosed: (link: Inlink, nowMs: number) => void;
  readonly #links = new Map<number, Inlink>();
  #senders = new Map<string, Sender>();
  /** The keys of the processes that have sent something invalid. None is linked to again. */
  readonly #banned = new Set<string>();
  #nextTurnAtMs = 0;

  constructor(context: Context, onClosed: (link: Inlink, nowMs: number) => void) {
    this.#context = context;
    this.#onClosed = onClosed;
  }

  get(id: number): Inlink | undefined {
    return this.#links.get(id);
  }

  all(): Iterable<Inlink> {
    return this.#links.values();
  }

  isPlanned(link: Inlink): boolean {
    return this.#senders.get(link.sender.id)?.link === link;
  }

  setSenders(contacts: readonly Contact[]): void {
    const senderOf = (contact: Contact): Sender => {
      const known = this.#senders.get(contact.id);
      if (known?.contact.key === contact.key) return { ...known, contact };
      return { contact, link: undefined, failures: 0, openAtMs: 0 };
    };
    this.#senders = new Map(contacts.map((contact) => [contact.id, senderOf(contact)]));
  }

  /** Opens the links that are due, and gives each to `greet`. */
  open(nowMs: number, greet: (link: Inlink) => void): void {
    for (const sender of this.#senders.values()) {
      if (sender.link || this.#banned.has(sender.contact.key)) continue;
      const isEdge = sender.contact.role === "edge";
      const openAtMs = Math.max(sender.openAtMs, isEdge ? this.#nextTurnAtMs : 0);
      if (openAtMs > nowMs) {
        this.#context.wakeBy(openAtMs);
        continue;
      }
      if (isEdge) this.#nextTurnAtMs = nowMs + OPENING_GAP_MS;
      const link = (sender.link = new Inlink(this.#context.nextLink(), sender.contact, nowMs));
      this.#links.set(link.id, link);
      this.#context.act({ type: "open", link: link.id, sender: sender.contact });
      greet(link);
    }
  }

  /** Closes a link, and reports its sender. */
  drop(link: Inlink, kind: LinkFault_Kind, reason: string, nowMs: number): void {
    if (kind === LinkFault_Kind.INVALID) {
      if (this.#banned.has(link.sender.key)) return;
      this.#banned.add(link.sender.key);
    }
    this.#context.act({ type: "fault", fault: { peer: link.sender.id, key: link.sender.key, kind } });
    const sender = this.#senders.get(link.sender.id);
    const current = sender?.contact.key === link.sender.key ? sender.link : undefined;
    this.close(link, reason, nowMs);
    if (current) this.close(current, reason, nowMs);
    if (sender) sender.openAtMs = nowMs + REOPENING.longestMs;
  }

  close(link: Inlink, reason: string, nowMs: number): void {
    if (!this.#links.delete(link.id)) return;
    this.#context.act({ type: "close", link: link.id, reason });
    this.#onClosed(link, nowMs);
    const sender = this.#senders.get(link.sender.id);
    if (sender?.link !== link) return;
    sender.link = undefined;
    sender.failures = link.isHeard ? 0 : sender.failures + 1;
    sender.openAtMs = nowMs + jittered(backoffMs(REOPENING, sender.failures), this.#context.random);
    if (sender.failures >= REPORTED_FAILURES)
      this.#context.act({
        type: "fault",
        fault: { peer: link.sender.id, key: link.sender.key, kind: LinkFault_Kind.UNREACHABLE },
      });
  }
}
