import { Contact_Approach, type Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Assignment, Feed } from "../../../../proto/generated/halocast/v1/session.ts";
import type { PeerContext } from "../shared/context.ts";
import type { Downlink } from "./downlink.ts";

/** The pause between fallback requests: when the stripes have changed, and when the same ones have not been granted. */
const REQUEST_PAUSE_MS = { changed: 200, same: 2000 };

/** The most feeds that a Join names, which keeps it within the registrar's limit on a message. */
const MAX_REPORTED_FEEDS = 96;

const NO_ADDRESS = { address: "", key: "", approach: Contact_Approach.DIRECT, relays: [] };

type Context = Pick<PeerContext, "sourceNowMs" | "sendToRegistrar">;

/**
 * Merges the feeds that the registrar assigns with those that a strategy chooses, and gives the result to the downlink.
 * It also asks the registrar for the fallback feeds that the strategy needs from the cloud.
 */
export class ParentSet {
  readonly #peer: Context;
  readonly #downlink: Downlink;
  /** By stripe. */
  readonly #chosen = new Map<number, Feed>();
  #assigned: readonly Feed[] = [];
  /** The stripes that need a fallback feed. Invariant: sorted. */
  #fallbackStripes: number[] = [];
  #lastRequest = { stripes: "", atMs: -Infinity };
  /** Whether the assigned feeds are known to match the last fallback request. */
  #isSettled = true;

  constructor(peer: Context, downlink: Downlink) {
    this.#peer = peer;
    this.#downlink = downlink;
  }

  get assigned(): readonly Feed[] {
    return this.#assigned;
  }

  /** The assigned feeds, as a Join reports them to a new registrar. */
  get reported(): Feed[] {
    return this.#assigned.slice(0, MAX_REPORTED_FEEDS).map(({ parent, ...feed }) => ({
      ...feed,
      parent: parent && { ...NO_ADDRESS, id: parent.id, role: parent.role },
      leader: "",
      router: "",
    }));
  }

  assign({ feeds, handover }: Assignment): void {
    this.#assigned = feeds;
    this.#isSettled = false;
    this.#apply(handover);
  }

  /** Takes from this source what was assigned from another, which it has taken over from. */
  replaceSource(source: Contact): void {
    const isOld = ({ parent }: Feed): boolean => parent?.role === "source" && parent.key !== source.key;
    if (!this.#assigned.some(isOld)) return;
    this.#assigned = this.#assigned.map((feed) => (isOld(feed) ? { ...feed, parent: source } : feed));
    this.#apply(undefined);
  }

  choose(stripes: number, stripe: number, parent: Contact | undefined, handover: number | undefined): void {
    if (parent) this.#chosen.set(stripe, { parent, stripes, stripe, urgent: false, turn: 0, leader: "", router: "" });
    else this.#chosen.delete(stripe);
    this.#apply(handover);
  }

  requestFallback(stripes: readonly number[]): void {
    const sorted = [...stripes].sort((a, b) => a - b);
    this.#isSettled &&= sorted.join() === this.#fallbackStripes.join();
    this.#fallbackStripes = sorted;
  }

  /** Forgets a strategy's choices. Their feeds run on until the next assignment, which hands over from them. */
  forgetChosen(): void {
    this.#chosen.clear();
    this.#fallbackStripes = [];
  }

  /** Ends the feeds that a strategy chose, without waiting for an assignment. */
  dropChosen(): void {
    this.forgetChosen();
    this.#apply(undefined);
  }

  /** Drops all feeds, for a new lineage. */
  clear(): void {
    this.forgetChosen();
    this.#assigned = [];
    this.#downlink.clear();
  }

  /** Sends a fallback request if one is due, and returns when to call again. */
  advance(nowMs: number): number {
    if (this.#isSettled) return Infinity;
    const needed = this.#fallbackStripes;
    const given = this.#assigned.filter(({ stripe, isFallback }) => isFallback || needed.includes(stripe));
    const stripes = needed.join();
    const had = given.map(({ stripe }) => stripe).sort((a, b) => a - b);
    const isChanged = stripes !== this.#lastRequest.stripes;
    if ((this.#isSettled = !isChanged && had.join() === stripes)) return Infinity;
    const dueAtMs = this.#lastRequest.atMs + (isChanged ? REQUEST_PAUSE_MS.changed : REQUEST_PAUSE_MS.same);
    if (nowMs < dueAtMs) return dueAtMs;
    this.#lastRequest = { stripes, atMs: nowMs };
    this.#peer.sendToRegistrar({ $case: "fallbackRequest", value: { stripes: needed } });
    return nowMs + REQUEST_PAUSE_MS.same;
  }

  /** A chosen feed replaces a fallback feed of its stripe, and gives way to any other assigned feed. */
  #apply(handover: number | undefined): void {
    const assigned = this.#assigned.filter(({ isFallback, stripe }) => !isFallback || !this.#chosen.has(stripe));
    const chosen = [...this.#chosen.values()].filter(
      ({ stripe, stripes }) => !assigned.some((feed) => feed.stripe % stripes === stripe),
    );
    this.#downlink.setFeeds([...assigned, ...chosen], handover, this.#peer.sourceNowMs());
  }
}
