import { newRootSecret, Root } from "../../common/identity/root.ts";
import { settingsWith } from "../../sidecar/core/testing/settings.ts";
import { scrape } from "./metrics.ts";
import { Lab, shell } from "./namespaces.ts";

const CLOUD = "10.77.0.1";
const CHANNEL = "shaped";
/** The source listens for its stream here. */
export const INPUT_PORT = 5000;

/**
 * For a script in a network namespace with no way out. It runs a source and its cloud pods there, with no operator,
 * and each edge in a namespace of its own, whose link `tc` can limit.
 */
export class ShapedLab {
  /** Each has a `name`, an `http` URL, its `pod`, and the name of the cloud's end of its `cable`. */
  edges = [];
  #root = new Root(newRootSecret());

  /** A channel with a store and an angel, whose input is UDP. `uploads` is what each edge declares. */
  static async open(uploads, settings) {
    const shaped = await ShapedLab.openEmpty();
    await shaped.startCloud(`udp://127.0.0.1:${INPUT_PORT}`, settings, ["store", "angel"]);
    for (const upload of uploads) await shaped.addEdge("--upload", String(upload));
    return shaped;
  }

  /** Sets up only the network, so that an origin can listen before the source starts. */
  static async openEmpty() {
    return Object.assign(new ShapedLab(), { lab: await Lab.open(CLOUD) });
  }

  /** Starts the source with these settings, and a cloud pod of each role. */
  async startCloud(url, settings, roles) {
    this.source = this.lab.start([
      ...["source", "--name", "source", "--host", CLOUD, "--channel", CHANNEL, "--url", url],
      `--authority=${await this.#root.authority(1)}`,
      ...["--settings", JSON.stringify(settingsWith({ stripes: 0, ...settings }))],
    ]);
    for (const role of roles)
      this.lab.start([...(await this.#memberArgs(role, role, CLOUD)), "--http-port", "0", "--grpc-port", "0"]);
  }

  async addEdge(...flags) {
    const [name, host] = [`edge-${this.edges.length}`, `10.77.0.${10 + this.edges.length}`];
    const http = await this.lab.addEdgeMachine(name);
    const cable = await this.lab.plug(name, "internet", host);
    const pod = this.lab.start([...(await this.#memberArgs("edge", name, host)), ...flags], name);
    this.edges.push({ name, http, cable, pod });
    return this.edges.at(-1);
  }

  untilReady() {
    return this.lab.untilReady(this.edges.map(({ http }) => http));
  }

  /** Each edge's metrics. */
  scrape() {
    return Promise.all(this.edges.map(({ http }) => scrape(http)));
  }

  limit(edges, linkBps) {
    const shaping = `qdisc replace dev internet root tbf rate ${linkBps}bit burst 3200 latency 200ms`;
    return shell(...edges.map(({ name }) => `tc -n ${name} ${shaping}`));
  }

  close() {
    return this.lab.close();
  }

  async #memberArgs(role, name, host) {
    const token = await this.#root.invite({ id: role, channel: CHANNEL, role, maxUses: 0 });
    return [role, "--name", name, "--host", host, "--join", token, "--registrar", `${CLOUD}:7400`];
  }
}
