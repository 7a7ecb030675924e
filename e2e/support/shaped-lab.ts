import { newRootSecret, Root } from "../../common/identity/root.ts";
import { settingsWith } from "../../sidecar/core/testing/settings.ts";
import { scrape } from "./metrics.ts";
import { Lab, shell } from "./namespaces.ts";

const CLOUD = "10.77.0.1";
const CHANNEL = "shaped";
/** The source listens for its stream here. */
export const INPUT_PORT = 5000;

/**
 * For a script in a network namespace with no way out. It runs a source, a store and an angel there, with no operator,
 * and each edge in a namespace of its own, whose uplink `tc` can limit.
 */
export class ShapedLab {
  /** Each has a `name` and an `http` URL. */
  edges = [];

  /** `uploads` is what each edge declares. The settings are the source's. */
  static async open(uploads, settings) {
    const shaped = new ShapedLab();
    const lab = (shaped.lab = await Lab.open(CLOUD));
    const root = new Root(newRootSecret());
    const member = async (role, name, host) => {
      const token = await root.invite({ id: role, channel: CHANNEL, role, maxUses: 0 });
      return [role, "--name", name, "--host", host, "--join", token, "--registrar", `${CLOUD}:7400`];
    };
    shaped.source = lab.start([
      ...[
        "source",
        "--name",
        "source",
        "--host",
        CLOUD,
        "--channel",
        CHANNEL,
        "--url",
        `udp://127.0.0.1:${INPUT_PORT}`,
      ],
      ...[
        `--authority=${await root.authority(1)}`,
        "--settings",
        JSON.stringify(settingsWith({ stripes: 0, ...settings })),
      ],
    ]);
    for (const role of ["store", "angel"])
      lab.start([...(await member(role, role, CLOUD)), "--http-port", "0", "--grpc-port", "0"]);
    for (const [index, upload] of uploads.entries()) {
      const [name, host] = [`edge-${index}`, `10.77.0.${10 + index}`];
      shaped.edges.push({ name, http: await lab.addEdgeMachine(name) });
      await lab.plug(name, "internet", host);
      lab.start([...(await member("edge", name, host)), "--upload", String(upload)], name);
    }
    return shaped;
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
}
