const WIDTH = 30;
const REDRAW_MS = 100;

/** A bar that is filled to a share from 0 to 1. It is full only at 1. */
export function bar(share: number, width = WIDTH): string {
  const filled = Math.floor(width * Math.min(1, Math.max(0, share)));
  return "█".repeat(filled) + "░".repeat(width - filled);
}

/** Draws a progress bar on standard error, if that is a terminal. */
export class Progress {
  readonly #isShown = process.stderr.isTTY && process.env.TERM !== "dumb";
  readonly #startedAtMs = performance.now();
  #drawnAtMs = -Infinity;

  show(seconds: number, total: number): void {
    const nowMs = performance.now();
    if (!this.#isShown || nowMs - this.#drawnAtMs < REDRAW_MS) return;
    this.#drawnAtMs = nowMs;
    const leftSeconds = Math.ceil(((nowMs - this.#startedAtMs) / 1000 / seconds) * (total - seconds));
    const text = `${bar(seconds / total)} ${seconds} of ${total} s, about ${leftSeconds} s to go`;
    process.stderr.write(`\r${text.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
  }

  close(): void {
    if (this.#isShown) process.stderr.write("\r\x1b[K");
  }
}
