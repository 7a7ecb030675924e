import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { LIGHT_BPS, LIGHT_STREAM } from "./encoder.ts";
import { expectExact, liveChannel, watch } from "./fixtures.ts";
import { growth } from "./metrics.ts";
import { scratchFolder } from "./scratch.ts";

const TURNCOAT = fileURLToPath(new URL("./turncoat.js", import.meta.url));

/** An upload that carries so many copies of an audience's stream. */
export const streams = (count) => Math.round(count * LIGHT_BPS);

/** A live channel for the current test, with a viewer on each edge. Its edges can be killed, or turned into cheats. */
export class Audience {
  /** By the edge's name. */
  #viewers;

  /** `launch` has another `command` and `env` to run the channel with. Its edges then cannot be turned. */
  static async start(topology, size, spec, launch) {
    const audience = new Audience();
    const folder = scratchFolder();
    const { channel, edges, encoder, viewers } = await liveChannel(
      {
        source: { bitrate: LIGHT_BPS, upload: streams(3) },
        overlay: { topology },
        edge: { replicas: size, upload: streams(1.3) },
        ...spec,
      },
      {
        ...LIGHT_STREAM,
        command: [process.execPath, TURNCOAT],
        env: { ...process.env, TURNCOAT_FOLDER: folder },
        ...launch,
      },
    );
    audience.#viewers = new Map(edges.map(({ name }, index) => [name, viewers[index]]));
    Object.assign(audience, { channel, encoder, folder, topology, size });
    await audience.untilWhole();
    return audience;
  }

  /** The edges that are watched. */
  get edges() {
    return [...this.#viewers.keys()].map((name) => this.channel.pods.get(name));
  }

  /** Waits until every edge is a member, and in a hypercube a vertex. */
  untilWhole() {
    return this.channel.until(`all edges to be in a ${this.topology}`, () => {
      const { overlay, edges } = this.channel.status;
      return edges === this.size && overlay?.vertices === (this.topology === "Hypercube" ? this.size : undefined);
    });
  }

  async switchTo(topology) {
    const { channel } = this;
    const logged = channel.stderr.length;
    this.topology = topology;
    channel.edit({ overlay: { topology } });
    await channel.until(topology, () => channel.stderr.includes(`laid out the overlay topology="${topology}"`, logged));
    await this.untilWhole();
  }

  /** Lets that many seconds of the stream reach every viewer, and checks that none has missed a byte since it began. */
  play(seconds) {
    return expectExact([...this.#viewers.values()], this.encoder, seconds);
  }

  /** Plays, and returns the `growth` of the edges' metrics. */
  measure(seconds) {
    return growth(this.edges, () => this.play(seconds));
  }

  /** The edges that send the most, whose loss hurts most. */
  async busiest(count) {
    const sent = (await this.measure(1))("halocast_sent_bytes_total");
    const { edges } = this;
    return edges.toSorted((a, b) => sent[edges.indexOf(b)] - sent[edges.indexOf(a)]).slice(0, count);
  }

  /** Kills the edges at once, and watches each anew when it has restarted. */
  async kill(victims) {
    for (const victim of victims) this.#forget(victim);
    for (const { pid } of victims) process.kill(pid, "SIGKILL");
    for (const victim of victims) this.#viewers.set(victim.name, watch([await this.channel.successorOf(victim)])[0]);
    await this.untilWhole();
  }

  turn(edge, kind) {
    this.#forget(edge);
    writeFileSync(join(this.folder, String(edge.pid)), JSON.stringify({ kind, name: edge.name }));
    process.kill(edge.pid, "SIGUSR2");
  }

  #forget({ name }) {
    this.#viewers.get(name).close();
    this.#viewers.delete(name);
  }
}
