import { Queue } from "../../common/base/queue.ts";
import type { VirtualClock } from "./clock.ts";

/** Linux's default receive buffer, which is what a process reads from one socket in a turn of its event loop. */
const BUFFER_BYTES = 128 * 1024;

type Event = () => void;

/**
 * The receive buffer of one feed. A process that lags reads one bufferful in each turn. The rest waits at the sender,
 * and costs the reader nothing if the feed is ended first.
 */
export class Inbox {
  readonly #clock: VirtualClock;
  readonly #reader: { act(event: Event): void };
  readonly #waiting = new Queue<{ bytes: number; event: Event }>();
  #bufferedBytes = 0;
  #isOpen = true;

  constructor(clock: VirtualClock, reader: { act(event: Event): void }) {
    this.#clock = clock;
    this.#reader = reader;
  }

  add(bytes: number, event: Event): void {
    this.#waiting.push({ bytes, event });
    this.#fill();
  }

  close(): void {
    this.#isOpen = false;
  }

  #fill(): void {
    while (this.#isOpen && this.#bufferedBytes < BUFFER_BYTES) {
      const next = this.#waiting.shift();
      if (!next) return;
      this.#bufferedBytes += next.bytes;
      this.#reader.act(() => {
        this.#bufferedBytes -= next.bytes;
        if (this.#bufferedBytes === 0 && this.#waiting.length > 0) this.#clock.after(0, () => this.#fill());
        next.event();
      });
    }
  }
}
