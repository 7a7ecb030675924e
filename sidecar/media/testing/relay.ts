import { eventually } from "../../../e2e/support/eventually.ts";
import { Packager } from "../packaging/packager.ts";
import { Inputs } from "../ingest/inputs.ts";
import { SegmentCache } from "../playout/segment-cache.ts";
import { Reloads } from "./playlists.ts";

/** A source's inputs and packager, joined straight to one edge's segment cache. It keeps what a player would have seen. */
export class Relay {
  blocks = [];
  reports = [];
  cache = new SegmentCache();
  #tracks = new Map();

  constructor(onTestFinished, first, { backup, ...settings } = {}) {
    const packager = new Packager({ epoch: 1, settings: { targetDurationMs: 1000 } }, (block) => this.#play(block));
    const spec = (input) => (typeof input === "string" ? { url: input } : input);
    this.inputs = new Inputs(spec(first), spec(backup), { nominalBitrateBps: 1e6, ...settings }, packager);
    const stopping = new AbortController();
    const running = this.inputs.run(stopping.signal, (report) => this.reports.push(report));
    onTestFinished(() => (stopping.abort(), running));
  }

  /** The fault that the status would show now. */
  get fault() {
    const { problem, warning } = this.inputs.report;
    return problem + warning;
  }

  /** Every segment that was listed, with its bytes and those of its key and its map. */
  segments(track = 0) {
    const { texts = [], files } = this.#tracks.get(track) ?? {};
    const reloads = new Reloads();
    for (const text of texts) reloads.read(text);
    return [...reloads.segments].map(([number, segment]) => ({
      ...segment,
      number,
      bytes: files.get(segment.uri),
      keyBytes: files.get(segment.key?.uri),
      mapBytes: files.get(segment.map?.uri),
    }));
  }

  texts(track = 0) {
    return this.#tracks.get(track)?.texts ?? [];
  }

  async until(count, track = 0) {
    await eventually(() => {
      if (this.texts(track).length < count) throw new Error(`Too few segments. ${this.fault}`);
    });
    return this.segments(track);
  }

  /** Waits until the status shows no fault. On a busy machine a download is slow now and then, and the status says so. */
  async untilFaultless() {
    await eventually(() => {
      if (this.fault) throw new Error(`The fault stays: ${this.fault}`);
    });
  }

  #play(block) {
    const number = block.chunk?.track ?? 0;
    this.blocks.push(block);
    if (!this.cache.play(block, 3000, 0) || this.cache.state(number, 0) !== "live") return;
    const track = this.#tracks.get(number) ?? { texts: [], files: new Map() };
    const text = this.cache.playlist(number);
    this.#tracks.set(number, track);
    track.texts.push(text);
    for (const [uri, name] of text.matchAll(/segments\/([\w.-]+)/g)) track.files.set(uri, this.cache.find(name)?.bytes);
  }
}
