import type { HlsConfig, Loader, LoaderCallbacks, LoaderConfiguration, LoaderContext, LoaderStats } from "hls.js";
import type { Delivery } from "./delivery.ts";
import { download, isOk, textOf, type Download, type Progress } from "./download.ts";

/** The time allowed for a URL that is not the portal's, such as that of a key which the origin's playlist names. */
const FOREIGN_LIMIT_MS = 20_000;

/**
 * Makes a loader for hls.js that takes the portal's URLs to `delivery`. hls.js sees only those URLs, so it does not
 * notice a change of server. Its own time limits are not used, because it would end a request that is about to succeed
 * on another server.
 */
export function loaderFor(delivery: Delivery, patienceMs: () => number): HlsConfig["loader"] {
  return class implements Loader<LoaderContext> {
    context: LoaderContext | null = null;
    readonly stats: LoaderStats = {
      aborted: false,
      loaded: 0,
      total: 0,
      retry: 0,
      chunkCount: 0,
      bwEstimate: 0,
      loading: { start: 0, first: 0, end: 0 },
      parsing: { start: 0, end: 0 },
      buffering: { start: 0, first: 0, end: 0 },
    };
    readonly #aborting = new AbortController();
    /** These are present while a request is in progress. */
    #callbacks: LoaderCallbacks<LoaderContext> | undefined;

    load(context: LoaderContext, _config: LoaderConfiguration, callbacks: LoaderCallbacks<LoaderContext>): void {
      this.context = context;
      this.#callbacks = callbacks;
      this.stats.loading.start = performance.now();
      void this.#get(context).then((answer) => this.#finish(context, answer));
    }

    abort(): void {
      const callbacks = this.#callbacks;
      this.destroy();
      if (this.context) callbacks?.onAbort?.(this.stats, this.context, null);
    }

    destroy(): void {
      if (this.#callbacks && this.stats.loading.end === 0) this.stats.aborted = true;
      this.#callbacks = undefined;
      this.#aborting.abort();
    }

    #get({ url, rangeStart = 0, rangeEnd }: LoaderContext): Promise<Download | undefined> {
      const headers: Record<string, string> = rangeEnd ? { range: `bytes=${rangeStart}-${rangeEnd - 1}` } : {};
      const { signal } = this.#aborting;
      const onProgress = ({ loadedBytes, totalBytes }: Progress): void => {
        this.stats.loading.first ||= performance.now();
        Object.assign(this.stats, { loaded: loadedBytes, total: totalBytes });
      };
      if (!url.startsWith(delivery.portal))
        return download(url, { headers, signal: AbortSignal.timeout(FOREIGN_LIMIT_MS) }).catch(() => undefined);
      const path = url.slice(delivery.portal.length);
      return delivery.get({ path, headers, patienceMs: patienceMs(), signal, onProgress });
    }

    #finish(context: LoaderContext, answer: Download | undefined): void {
      const { stats } = this;
      if (!this.#callbacks) return;
      if (!answer || !isOk(answer)) {
        const error = { code: answer?.status ?? 0, text: answer ? textOf(answer) : "No server answered." };
        return this.#callbacks.onError(error, context, null, stats);
      }
      // Only the server that answered is timed, so that the wait for another does not look like a lack of bandwidth.
      Object.assign(stats.loading, { start: answer.startedAtMs, first: answer.firstByteAtMs, end: performance.now() });
      stats.loaded = stats.total = answer.body.length;
      const data = context.responseType === "arraybuffer" ? answer.body.buffer : textOf(answer);
      this.#callbacks.onProgress?.(stats, context, data, null);
      this.#callbacks?.onSuccess({ url: context.url, data, code: answer.status }, stats, context, null);
    }
  };
}
