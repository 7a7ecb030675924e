import { Aligner } from "../mpegts/aligner.ts";
import { BundlePacer } from "../packaging/bundle-pacer.ts";
import { LogWriter } from "../packaging/log-writer.ts";

export const LATENCY_MS = 3000;

/** One source's log writer and bundle pacer, with the deliveries that its input will make. */
class Source {
  blocks = [];
  /** The sources that follow this one's log. */
  followers = [];
  #script = [];
  #aligner = new Aligner();

  constructor(clock, { targetDurationMs = 2000, stripes = 4, bitrateBps = 500e3 } = {}) {
    const settings = { targetDurationMs };
    this.clock = clock;
    this.writer = new LogWriter({ settings, latencyMs: () => LATENCY_MS }, (block) => {
      this.blocks.push(block);
      for (const follower of this.followers) follower.follow(block, this.log);
    });
    this.writer.configure(settings, bitrateBps, stripes);
    this.pacer = new BundlePacer(this.writer);
  }

  get dueAtMs() {
    return Math.min(this.#script[0]?.atMs ?? Infinity, this.writer.dueAtMs, this.pacer.dueAtMs);
  }

  at(atMs, act) {
    this.#script.splice(this.#script.findLastIndex((one) => one.atMs <= atMs) + 1, 0, { atMs, act });
    return this;
  }

  /** Has one chunk of a transport stream arrive every `intervalMs`. */
  receive(chunks, fromMs = 0, intervalMs = 40) {
    for (const [index, chunk] of chunks.entries())
      this.at(fromMs + index * intervalMs, (nowMs) => this.writer.packets(this.#aligner.push(chunk), nowMs));
    return this;
  }

  follow(block, log) {
    this.log = log;
    this.writer.follow(block, log, this.clock.nowMs);
    this.pacer.hurry((track, bundle) => this.writer.isOverdue(track, bundle), this.clock.nowMs);
  }

  begin(epoch, sequence = 0, continuesLog = false) {
    if (!continuesLog) this.log = epoch;
    if (this.writer.takeOver({ epoch, sequence, continuesLog }, this.clock.nowMs)) this.pacer.rewind(this.clock.nowMs);
    return this;
  }

  advance(nowMs) {
    while (this.#script[0]?.atMs <= nowMs) this.#script.shift().act(nowMs);
    this.pacer.advance(nowMs);
    this.writer.advance(nowMs);
  }
}

/** Several sources of one channel on a virtual clock. */
export class Sources {
  nowMs = 0;
  #all = [];

  add(options) {
    this.#all.push(new Source(this, options));
    return this.#all.at(-1);
  }

  until(endMs) {
    for (let dueAtMs; (dueAtMs = Math.min(...this.#all.map((source) => source.dueAtMs))) <= endMs;) {
      this.nowMs = Math.max(this.nowMs, dueAtMs);
      for (const source of this.#all) if (source.dueAtMs <= this.nowMs) source.advance(this.nowMs);
    }
    this.nowMs = endMs;
    return this;
  }

  /** Cuts the link from `active` now, and has `standby` take over once it has noticed. Returns what it located. */
  takeOver(active, standby, epoch, detectionMs = 500) {
    const { sequence } = active.blocks.at(-1);
    active.followers = [];
    this.until(this.nowMs + detectionMs);
    while (standby.writer.locate(this.nowMs) === "waiting") this.until(this.nowMs + 20);
    const location = standby.writer.locate(this.nowMs);
    standby.begin(epoch, sequence + 1, location === "found");
    return location;
  }
}
