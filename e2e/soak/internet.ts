import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { OUTPUT } from "../support/encoder.ts";
import { Lab, shell } from "../support/namespaces.ts";
import { output } from "../support/tools.ts";

const NET = "198.51.100";
export const CLOUD = `${NET}.1`;
const ROUTER = `${NET}.254`;
const BY_ROUTER = `route replace ${NET}.0/24 via ${ROUTER} dev internet onlink`;

/** Machines whose packets, to one another and to the cloud, all pass one router that delays them and loses some. */
export class Internet {
  #sites = 0;

  static async open({ delayMs, loss }) {
    const program = `${OUTPUT}delay-line`;
    await output("go", ["build", "-o", program, fileURLToPath(new URL("./delay-line/main.go", import.meta.url))]);
    const lab = await Lab.open(CLOUD);
    await lab.addMachine("router");
    await lab.plug("router", "internet", ROUTER);
    const settings = ["ip_forward=1", "conf/all/rp_filter=0", "conf/default/rp_filter=0"].map((one) => one.split("="));
    await shell(
      ...settings.map(([name, value]) => `ip netns exec router sh -c 'echo ${value} >/proc/sys/net/ipv4/${name}'`),
      "ip -n router tuntap add wire mode tun",
      "ip -n router link set wire up txqueuelen 10000",
      "ip -n router rule add iif internet lookup 100",
      "ip -n router route add default dev wire table 100",
      `ip ${BY_ROUTER}`,
    );
    const flags = ["-device=wire", `-delay=${delayMs}ms`, `-loss=${loss}`];
    const wire = spawn("ip", ["netns", "exec", "router", program, ...flags], {
      stdio: ["ignore", "ignore", "inherit"],
    });
    return Object.assign(new Internet(), { lab, wire, exited: once(wire, "exit") });
  }

  /** Its `http` is on a network of its own, which is never cut. */
  async addSite(uplinkBps) {
    const name = `site-${this.#sites}`;
    const address = `${NET}.${10 + this.#sites++}`;
    const http = await this.lab.addEdgeMachine(name);
    await this.lab.plug(name, "internet", address);
    await shell(
      `ip -n ${name} ${BY_ROUTER}`,
      `tc -n ${name} qdisc add dev internet root tbf rate ${uplinkBps}bit burst 3200 latency 200ms`,
    );
    return { name, address, http };
  }

  /** Packets vanish both ways, and nobody is told. Returns what mends it. */
  async cut({ address }) {
    const rules = (verb) =>
      shell(...["from", "to"].map((way) => `ip -n router rule ${verb} ${way} ${address} blackhole`));
    await rules("add");
    return () => rules("delete");
  }

  async close() {
    this.wire.kill("SIGKILL");
    await Promise.all([this.exited, this.lab.close()]);
  }
}
