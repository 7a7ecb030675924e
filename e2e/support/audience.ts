import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Encoder, freeUdpPort } from "./encoder.ts";
import { expectExact, SECOND } from "./fixtures.ts";
import { LocalChannel } from "./local-channel.ts";
import { growth, scrape } from "./metrics.ts";
import { Viewer } from "./viewer.ts";

const TURNCOAT = fileURLToPath(new URL("./turncoat.js", import.meta.url));

/** A live channel that outlasts one test, with a viewer on each edge. Its edges can be killed, or turned into cheats. */
export class Audience {
  /** By the edge's name. */
  #viewers = new Map();

  async start(spec) {
    const port = await freeUdpPort();
    const source = { url: `udp://127.0.0.1:${port}`, bitrate: "1M", upload: "3M" };
    this.folder = mkdtempSync(join(tmpdir(), "halocast-"));
    const env = { ...process.env, TURNCOAT_FOLDER: this.folder };
    this.channel = new LocalChannel({ source, scaling: { period: "1s" }, ...spec }, [process.execPath, TURNCOAT], env);
    const edges = await this.channel.edges();
    this.encoder = await Encoder.start({ port });
    await this.channel.until("Ready", () => this.channel.condition("Ready")?.status === "True");
    // A dozen processes that all begin at once, with nothing compiled yet, take more than the machine has.
    (await new Viewer(edges[0].http).receive(3 * SECOND)).close();
    for (const edge of edges) this.#watch(edge);
    await this.play(1);
  }

  /** Those that are watched. */
  get edges() {
    return [...this.#viewers.keys()].map((name) => this.channel.pods.get(name));
  }

  /** Lets that many seconds of the stream reach every viewer. */
  async play(seconds) {
    await Promise.all([...this.#viewers.values()].map((viewer) => viewer.receive(seconds * SECOND)));
  }

  /** Each viewer holds one unbroken run of the input, from when it began to watch. */
  expectExact(seconds) {
    return expectExact([...this.#viewers.values()], this.encoder, seconds);
  }

  /** Kills the edges at once, and watches each anew when it has restarted. */
  async kill(victims) {
    for (const victim of victims) this.#forget(victim);
    for (const { pid } of victims) process.kill(pid, "SIGKILL");
    const successorOf = ({ name }) => this.channel.pods.get(name);
    await this.channel.until("the killed to return", () =>
      victims.every((one) => (successorOf(one) ?? one).pid !== one.pid),
    );
    for (const victim of victims) this.#watch(successorOf(victim));
  }

  turn(edge, kind) {
    this.#forget(edge);
    writeFileSync(join(this.folder, String(edge.pid)), JSON.stringify({ kind, name: edge.name }));
    process.kill(edge.pid, "SIGUSR2");
  }

  /** Each edge's metrics. */
  scrape() {
    return Promise.all(this.edges.map(({ http }) => scrape(http)));
  }

  /** Lets the stream play, and returns the `growth` of the edges' metrics. */
  measure(seconds) {
    return growth(this.edges, () => this.play(seconds));
  }

  async stop() {
    for (const viewer of this.#viewers.values()) viewer.close();
    await Promise.all([this.encoder?.stop(), this.channel?.stop()]);
    if (this.folder) rmSync(this.folder, { recursive: true, force: true });
  }

  #watch({ name, http }) {
    this.#viewers.set(name, new Viewer(http));
  }

  #forget({ name }) {
    this.#viewers.get(name).close();
    this.#viewers.delete(name);
  }
}
