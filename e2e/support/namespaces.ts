import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { CLI } from "./local-channel.ts";
import { output } from "./tools.ts";
import { ifUnreachable, until } from "./until.ts";

/** Metrics and viewers use a network of their own, so that they take nothing from the links under test. */
const BACKSTAGE = "10.77.1";
const MASQUERADE = { cone: "masquerade", symmetric: "masquerade fully-random" };

/** Runs a script in a network namespace with no way out. It is given the options as JSON, and prints its result so. */
export async function runIsolated(scriptUrl, options) {
  // The namespaces' names live in a mount of this run's own, so they go when it ends.
  const isolated = ["--net", "--mount", ...(process.getuid() === 0 ? [] : ["--map-root-user"])];
  const script = [process.execPath, "--import", "tsx", fileURLToPath(scriptUrl), JSON.stringify(options)];
  return JSON.parse(await output("unshare", [...isolated, ...script]));
}

export function shell(...commands) {
  return output("sh", ["-ec", commands.join("\n")]);
}

/** For such a script: its own namespace is the cloud, with a bridge to the machines that it adds. */
export class Lab {
  #pods = [];
  #cables = 0;
  #edges = 0;

  static async open(cloudAddress) {
    const bridge = (name, address) => [
      `ip link add ${name} up type bridge`,
      `ip address add ${address}/24 dev ${name}`,
    ];
    await shell(
      "mount -t tmpfs none /run",
      "ip link set lo up",
      ...bridge("internet", cloudAddress),
      ...bridge("backstage", `${BACKSTAGE}.1`),
    );
    return new Lab();
  }

  addMachine(name) {
    return shell(`ip netns add ${name}`, `ip -n ${name} link set lo up`);
  }

  /**
   * Gives a machine an interface on a bridge, which is the cloud's unless it has an `owner`. It is named as the bridge.
   * Returns the name of its other end.
   */
  async plug(machine, bridge, address, owner) {
    const ip = owner ? `ip -n ${owner}` : "ip";
    const cable = `cable${this.#cables++}`;
    await shell(
      `${ip} link add ${cable} master ${bridge} up type veth peer name ${bridge} netns ${machine}`,
      `ip -n ${machine} address add ${address}/24 dev ${bridge}`,
      `ip -n ${machine} link set ${bridge} up`,
    );
    return cable;
  }

  /**
   * Adds a router that hides the LAN `lan`.0/24 behind a public address. `nat` is "cone" or "symmetric". The router drops
   * a stray SYN unless it `resets`.
   */
  async addRouter(name, address, lan, { nat = "cone", resets = false } = {}) {
    await this.addMachine(name);
    await this.plug(name, "internet", address);
    await shell(
      `ip -n ${name} link add lan up type bridge`,
      `ip -n ${name} address add ${lan}.1/24 dev lan`,
      `ip netns exec ${name} sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'`,
    );
    const rules = [
      "table router {",
      `chain out { type nat hook postrouting priority 100; oifname "internet" ${MASQUERADE[nat]}; }`,
      `chain in { type filter hook input priority 0; iifname "internet" ${resets ? "accept" : "drop"}; }`,
      "}",
    ];
    await output("ip", ["netns", "exec", name, "nft", "-f", "-"], { input: rules.join("\n") });
  }

  /** Puts a machine on a router's LAN, as host number `host`. */
  async plugIntoLan(machine, router, lan, host) {
    await this.plug(machine, "lan", `${lan}.${host}`, router);
    await shell(`ip -n ${machine} route add default via ${lan}.1`);
  }

  /** Adds a machine that is to run an edge, and returns the URL at which that will answer. */
  async addEdgeMachine(name) {
    const address = `${BACKSTAGE}.${10 + this.#edges++}`;
    await this.addMachine(name);
    const cable = await this.plug(name, "backstage", address);
    // Otherwise the edges would find that this network joins their sites.
    await shell(`ip link set ${cable} type bridge_slave isolated on`);
    return `http://${address}:8080`;
  }

  /** Runs `halocast`, in the cloud or on a machine. The pod's `log` grows as it runs. */
  start(args, machine, environment = {}) {
    // The cloud pods and the encoder do the work of many edges, and would have machines of their own.
    const wrapper = machine ? ["nice", "ip", "netns", "exec", machine] : [];
    const variables = Object.entries(environment).map((pair) => pair.join("="));
    const [program, ...rest] = [...wrapper, "env", ...variables, process.execPath, CLI, ...args];
    // A pod ends when its channel to this process closes. In a session of its own, it has its own share of the CPU.
    const child = spawn(program, rest, { detached: true, stdio: ["ignore", "ignore", "pipe", "ipc"] });
    const pod = { child, closed: once(child, "exit"), log: "" };
    child.stderr.on("data", (text) => (pod.log += text));
    this.#pods.push(pod);
    return pod;
  }

  async untilReady(urls) {
    const isReady = async (url) => (await fetch(`${url}/readyz`).catch(ifUnreachable))?.ok;
    const areReady = async () => (await Promise.all(urls.map(isReady))).every(Boolean);
    await until("the edges to join", areReady, {
      explain: () => this.#pods.map(({ log }) => log.slice(-400)).join(""),
    });
  }

  close() {
    return Promise.all(this.#pods.map(({ child, closed }) => (child.kill("SIGKILL"), closed)));
  }
}
