import { pino } from "pino";
import { onTestFinished } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { scrape } from "../../../e2e/support/metrics.ts";
import { readInvitation } from "../../../common/identity/invitation.ts";
import { idOf } from "../../../common/identity/names.ts";
import { Credentials } from "../../../common/identity/testing/credentials.ts";
import { settingsWith } from "../../core/testing/settings.ts";
import { SOURCE_PROTOCOL, Steering } from "../../../operator/controller/registrar-client.ts";
import { startEdge } from "../edge.ts";
import { startMember } from "../member.ts";
import { openPod } from "../pod.ts";
import { startPortal } from "../portal.ts";
import { startSource } from "../source/publisher.ts";
import { registrarInProcess } from "./registrar-in-process.ts";

/** A channel's pods in this process, on loopback, with the bundled clip. It takes outside edges. The test is its operator. */
export class TestChannel {
  #steering = new Steering(SOURCE_PROTOCOL);

  static async start({ generation = 1, name = "test", url = "sample:", credentials, ...settings } = {}) {
    const channel = new TestChannel();
    onTestFinished(() => channel.#steering.close());
    channel.credentials = credentials ?? (await Credentials.create());
    Object.assign(channel, { generation, name, url, settings });
    await channel.startSource();
    return channel;
  }

  /** Takes the place of the last one, at its address, with the authority of `generation`. */
  async startSource() {
    const authority = await this.credentials.root.authority(this.generation);
    this.source?.stop();
    const start = (pod) => {
      const outsideAddresses = { source: pod.contact.address };
      this.settings = settingsWith({ nominalBitrateBps: 4e5, outsideAddresses, ...this.settings });
      return startSource(pod, { url: this.url, authority, settings: this.settings }, registrarInProcess(pod.log));
    };
    this.source = await startPod("source", "source", this.credentials.rootPem, start, {
      channel: this.name,
      grpcPort: this.source?.ports.grpc ?? 0,
    });
    await eventually(() => this.source.running.ready || Promise.reject(new Error("the source is not ready")));
  }

  /** Starts a pod, by default with the invitation of the cluster's own. Its node has its name. */
  async add(role, name, token, podOptions = {}) {
    token ??= await this.credentials.invite({ id: role === "edge" ? "edges-1" : "cloud-1", role });
    const invitation = await readInvitation(token);
    const options = { token, invitation, name, node: name, registrar: this.source.address };
    const start = { edge: startEdge, portal: startPortal }[role] ?? startMember;
    return startPod(role, idOf(name, invitation), invitation.root, (pod) => start(pod, options), {
      channel: this.name,
      ...podOptions,
    });
  }

  /** Starts shop@t0, an outside edge, and waits until it has found that it is public and so serves gossip. */
  async addPublicEdge() {
    const edge = await this.add("edge", "shop", await this.credentials.invite({ id: "t0", maxUses: 1 }));
    await eventually(() => edge.logs.find(({ nat }) => nat === "public") ?? Promise.reject(new Error("not public")));
    return edge;
  }

  /** Changes some settings, and returns the report. Like the operator, it calls again if the source does not answer. */
  async steer(changes = {}) {
    this.settings = { ...this.settings, ...changes };
    const authority = await this.credentials.root.authority(this.generation);
    return eventually(async () => {
      const { report, problem } = await this.#steering.steer(
        { address: this.source.address, authority },
        this.settings,
      );
      if (!report) throw new Error(`The source gives no report: ${problem.cause}`);
      return report;
    });
  }
}

export async function startPod(role, id, root, start, podOptions) {
  const options = { channel: "test", id, root, host: "127.0.0.1", httpPort: 0, grpcPort: 0, ...podOptions };
  const logs = [];
  const pod = await openPod(role, options, pino({}, { write: (line) => logs.push(JSON.parse(line)) }), () => true);
  const running = start(pod);
  const stop = () => (running.close(), pod.close());
  onTestFinished(stop);
  const http = `http://127.0.0.1:${pod.ports.http}`;
  const metric = async (name, labels) => (await scrape(http)).sum(`halocast_${name}`, labels);
  return { ...pod, address: pod.contact.address, running, stop, http, logs, metric };
}
