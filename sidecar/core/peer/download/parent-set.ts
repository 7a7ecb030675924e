import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Assignment, Feed } from "../../../../proto/generated/halocast/v1/session.ts";

/** While its loans are not what it wants, an edge asks again this often. */
const ASKING_MS = { changed: 200, same: 2000 };

export interface ParentSetHost {
  assign(assignment: Pick<Assignment, "feeds" | "handover">): void;
  ask(stripes: number[]): void;
}

/** Makes one set of feeds of those that the registrar gives a peer and those that it finds for itself. */
export class ParentSet {
  readonly #host: ParentSetHost;
  readonly #own = new Map<number, Feed>();
  #imposed: readonly Feed[] = [];
  #wanted: number[] = [];
  #asked = { stripes: "", atMs: -Infinity };
  #isSettled = true;

  constructor(host: ParentSetHost) {
    this.#host = host;
  }

  get imposed(): readonly Feed[] {
    return this.#imposed;
  }

  isOwn(parent: string): boolean {
    return [...this.#own.values()].some((feed) => feed.parent?.id === parent);
  }

  impose({ feeds, handover }: Assignment): void {
    this.#imposed = feeds;
    this.#isSettled = false;
    this.#assign(handover);
  }

  follow(stripes: number, stripe: number, parent: Contact | undefined, handover: number | undefined): void {
    if (parent) this.#own.set(stripe, { parent, stripes, stripe, urgent: false, turn: 0, leader: "", router: "" });
    else this.#own.delete(stripe);
    this.#assign(handover);
  }

  want(stripes: readonly number[]): void {
    const wanted = [...stripes].sort((a, b) => a - b);
    this.#isSettled &&= wanted.join() === this.#wanted.join();
    this.#wanted = wanted;
  }

  /** Its own feeds run on until the next assignment, which hands over from them. */
  disown(): void {
    this.#own.clear();
    this.#wanted = [];
  }

  /** For a new epoch. */
  clear(): void {
    this.disown();
    this.#imposed = [];
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    if (this.#isSettled) return Infinity;
    const given = this.#imposed.filter(({ stripe, isFallback }) => isFallback || this.#wanted.includes(stripe));
    const stripes = this.#wanted.join();
    const had = given.map(({ stripe }) => stripe).sort((a, b) => a - b);
    const isChanged = stripes !== this.#asked.stripes;
    if ((this.#isSettled = !isChanged && had.join() === stripes)) return Infinity;
    const dueAtMs = this.#asked.atMs + (isChanged ? ASKING_MS.changed : ASKING_MS.same);
    if (nowMs < dueAtMs) return dueAtMs;
    this.#asked = { stripes, atMs: nowMs };
    this.#host.ask(this.#wanted);
    return nowMs + ASKING_MS.same;
  }

  #assign(handover: number | undefined): void {
    const imposed = this.#imposed.filter(({ isFallback, stripe }) => !isFallback || !this.#own.has(stripe));
    const own = [...this.#own.values()].filter(
      ({ stripe, stripes }) => !imposed.some((feed) => feed.stripe % stripes === stripe),
    );
    this.#host.assign({ feeds: [...imposed, ...own], handover });
  }
}
