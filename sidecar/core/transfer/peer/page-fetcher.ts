import type { NumberedBytes } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { Queue } from "../../../../common/base/queue.ts";
import { pick } from "../../../../common/base/random.ts";
import { PAGE_BATCH } from "../limits.ts";
import type { Context } from "./context.ts";
import type { Inlink } from "./inlink.ts";

/** How long a sender has for each page before another is asked, and the wait after a page could not be stored. */
const PAGE_WAIT_MS = 2000;

/** Fetches the manifest's pages in order, a few at a time from one sender, and writes them one by one. */
export class PageFetcher {
  readonly #context: Context;
  readonly #arrived = new Queue<{ link: Inlink; page: NumberedBytes }>();
  #request: { link: Inlink; next: number; end: number } | undefined;
  #dueAtMs = 0;
  /** The link whose page is being written. */
  #writing: Inlink | undefined;

  constructor(context: Context) {
    this.#context = context;
  }

  onPage(link: Inlink, page: NumberedBytes, nowMs: number): void {
    // A page that comes after its request has timed out is still good, and a slow link would otherwise never get one.
    const isNext = page.index === this.#context.store.manifest.pages + this.#arrived.length + (this.#writing ? 1 : 0);
    const isRequested = this.#request?.link === link && page.index === this.#request.next;
    if (!isRequested && !(isNext && this.#arrived.length < PAGE_BATCH)) return;
    this.#arrived.push({ link, page });
    this.#dueAtMs = nowMs + PAGE_WAIT_MS;
    if (!isRequested || !this.#request || ++this.#request.next < this.#request.end) return;
    this.#request = undefined;
    this.#dueAtMs = nowMs;
  }

  /** Returns the link that the page came by. */
  onWritten(hasFailed: boolean, nowMs: number): Inlink | undefined {
    const link = this.#writing;
    this.#writing = undefined;
    if (hasFailed) this.#dueAtMs = nowMs + PAGE_WAIT_MS;
    return link;
  }

  onClosed(link: Inlink, nowMs: number): void {
    if (this.#request?.link !== link) return;
    this.#request = undefined;
    this.#dueAtMs = nowMs;
  }

  advance(links: Iterable<Inlink>, nowMs: number): void {
    const { pages, isWhole, hasFailed } = this.#context.store.manifest;
    if (this.#writing || isWhole || hasFailed) return;
    for (let next = this.#arrived.shift(); next; next = this.#arrived.shift()) {
      if (next.page.index !== pages) continue;
      this.#writing = next.link;
      return this.#context.act({ type: "writePage", link: next.link.id, index: pages, data: next.page.data });
    }
    if (nowMs < this.#dueAtMs) return this.#context.wakeBy(this.#dueAtMs);
    const ahead = [...links].filter((link) => link.pages > pages);
    const others = ahead.filter((link) => link !== this.#request?.link);
    const link = pick(others.length > 0 ? others : ahead, this.#context.random);
    this.#request = link && { link, next: pages, end: Math.min(link.pages, pages + PAGE_BATCH) };
    if (!this.#request) return;
    Object.assign(this.#request.link.draft(nowMs), { firstPage: pages, pageCount: this.#request.end - pages });
    this.#dueAtMs = nowMs + PAGE_WAIT_MS;
    this.#context.wakeBy(this.#dueAtMs);
  }
}
