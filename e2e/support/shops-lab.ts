import { Encoder, LIGHT_BPS, LIGHT_STREAM } from "./encoder.ts";
import { verdictsAfter } from "./exact.ts";
import { ROOMY_QOS } from "./latency.ts";
import { CLI, LocalChannel } from "./local-channel.ts";
import { edgeCounts, scrape } from "./metrics.ts";
import { Lab, shell } from "./namespaces.ts";
import { output } from "./tools.ts";
import { until } from "./until.ts";
import { Viewer } from "./viewer.ts";

/** miniupnpd maps no port at an address that is kept for examples. The lab has no route to the real holder of these. */
const INTERNET = "11.0.0";

/** For a script in a network namespace with no way out: a channel, and shops behind symmetric NATs that join it. */
export class ShopsLab {
  /** Each has a `name`, its `shop`, an `http` URL, and its `pod` once it has started. */
  edges = [];
  #shops = 0;
  #viewers = [];
  #encoder;

  static async open() {
    return Object.assign(new ShopsLab(), { lab: await Lab.open(`${INTERNET}.1`) });
  }

  /** Adds a router, named as the shop, with edges on the LAN `lan`.0/24. */
  async addShop(shop, lan, count = 1) {
    await this.lab.addRouter(shop, `${INTERNET}.${10 + this.#shops++}`, lan, { nat: "symmetric" });
    for (let index = 0; index < count; index++) {
      const name = `${shop}-${index}`;
      this.edges.push({ name, shop, http: await this.lab.addEdgeMachine(name) });
      await this.lab.plugIntoLan(name, shop, lan, 10 + index);
    }
  }

  /** Starts the channel, and every edge with these flags. */
  async start(flags = []) {
    this.channel = new LocalChannel({
      source: { url: "udp://127.0.0.1:5000", bitrate: LIGHT_BPS, upload: 5 * LIGHT_BPS },
      qos: ROOMY_QOS,
      edge: { replicas: 0, upload: 1.6 * LIGHT_BPS },
      outside: { registrar: { host: `${INTERNET}.1` }, cloud: { host: `${INTERNET}.1` }, networks: this.networks },
    });
    await this.channel.edges();
    const token = await output(process.execPath, [CLI, "token", "-f", this.channel.file, "--edges", "20"]);
    for (const edge of this.edges)
      edge.pod = this.lab.start(["edge", "--join", token, "--name", edge.name, ...flags], edge.name);
    await this.lab.untilReady(this.edges.map(({ http }) => http));
  }

  /** An edge's log lines with this message. */
  logged({ pod }, message) {
    const lines = pod.log.split("\n").slice(0, -1);
    return lines.filter((line) => line.includes(message)).map((line) => JSON.parse(line));
  }

  /** What an edge has last found out about its NAT. */
  found(edge) {
    return this.logged(edge, "found where this edge is").at(-1);
  }

  until(what, check) {
    const explain = () => this.edges.map(({ name, pod }) => `${name}:\n${pod.log.slice(-1200)}`).join("\n");
    return until(what, check, { explain, everyMs: 250 });
  }

  /** Streams, and returns the verdict on each viewer, and the copies that each edge took from the cloud once settled. */
  async measure(seconds) {
    this.#encoder ??= await Encoder.start({ port: 5000, ...LIGHT_STREAM });
    if (this.#viewers.length === 0) this.#viewers = this.edges.map(({ http }) => new Viewer(http));
    const read = async () => {
      const sent = this.#encoder.sentBytes;
      return { sent, metrics: await Promise.all(this.edges.map(({ http }) => scrape(http))) };
    };
    await verdictsAfter(10, this.#viewers, this.#encoder);
    const before = await read();
    const verdicts = await verdictsAfter(seconds, this.#viewers, this.#encoder);
    const after = await read();
    return this.edges.map((edge, index) => {
      const [first, last] = [before, after].map(({ metrics }) => edgeCounts([metrics[index]]).cloud);
      const links = after.metrics[index].series
        .filter(
          ({ name, labels, value }) =>
            name === "halocast_opened_links_total" && labels.result === "success" && value > 0,
        )
        .map(({ labels }) => labels.approach);
      const cloudCopies = (last - first) / (after.sent - before.sent);
      return { name: edge.name, verdict: verdicts[index], found: this.found(edge), cloudCopies, links };
    });
  }

  get streamedBytes() {
    return this.#encoder.sentBytes;
  }

  async close() {
    for (const viewer of this.#viewers) viewer.close();
    await Promise.all([this.#encoder?.stop(), this.lab.close(), this.channel?.stop()]);
  }
}

export function nft(machine, ...lines) {
  return output("ip", ["netns", "exec", machine, "nft", "-f", "-"], { input: lines.join("\n") });
}

/** The bytes that have come in at a machine's interfaces. */
export async function receivedBytes(machine, ...interfaces) {
  const links = JSON.parse(await shell(`ip -n ${machine} -json -stats link show`));
  return links.reduce((sum, { ifname, stats64 }) => sum + (interfaces.includes(ifname) ? stats64.rx.bytes : 0), 0);
}
