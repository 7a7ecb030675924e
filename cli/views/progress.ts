const WIDTH = 30;
const REDRAW_MS = 100;

/** Draws a progress bar on standard error, if that is a terminal. */
export class Progress {
  readonly #total: number;
  readonly #isShown = process.stderr.isTTY && process.env.TERM !== "dumb";
  readonly #startedAtMs = performance.now();
  #drawnAtMs = -Infinity;

  constructor(totalSeconds: number) {
    this.#total = totalSeconds;
  }

  show(seconds: number): void {
    const nowMs = performance.now();
    if (!this.#isShown || nowMs - this.#drawnAtMs < REDRAW_MS) return;
    this.#drawnAtMs = nowMs;
    const filled = Math.floor((WIDTH * seconds) / this.#total);
    const leftSeconds = Math.ceil(((nowMs - this.#startedAtMs) / 1000 / seconds) * (this.#total - seconds));
    const text = `${"█".repeat(filled)}${"░".repeat(WIDTH - filled)} ${seconds} of ${this.#total} s, about ${leftSeconds} s to go`;
    process.stderr.write(`\r${text.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
  }

  close(): void {
    if (this.#isShown) process.stderr.write("\r\x1b[K");
  }
}
