/** Gives each member a serial that no other has. An edge keeps the one that the registrar before gave it. */
export class Serials {
  /** The earlier registrar's serials are below this. */
  readonly #first: number;
  /** The earlier serials that members have claimed. */
  readonly #claimed = new Set<number>();
  #next: number;

  constructor(first = 0) {
    this.#first = this.#next = first;
  }

  /** No member has this serial, or a higher one. */
  get next(): number {
    return this.#next;
  }

  take(session: number, claimed: number | undefined): number {
    if (claimed !== undefined && claimed < this.#first && !this.#claimed.has(claimed)) {
      this.#claimed.add(claimed);
      return claimed;
    }
    this.#next = Math.max(this.#next, this.#first + session + 1);
    return this.#first + session;
  }
}
