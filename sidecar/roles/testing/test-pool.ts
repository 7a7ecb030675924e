import { eventually } from "../../../e2e/support/eventually.ts";
import { PoolClient } from "../../../proto/generated/halocast/v1/pool.ts";
import { ask, GrpcConnection } from "../../../common/grpc/client.ts";
import { readInvitation } from "../../../common/identity/invitation.ts";
import { Credentials } from "../../../common/identity/testing/credentials.ts";
import { poolSettingsWith } from "../../core/testing/settings.ts";
import { socketTo } from "../../grpc/testing/sockets.ts";
import { startPoolEdge } from "../pool/edge.ts";
import { startPoolRegistrar } from "../pool/registrar.ts";
import { startPod, TestChannel } from "./test-channel.ts";

const OF_POOL = { channel: "", pool: "shops" };

/** A pool's pods and its channels' in this process, on loopback. The test is their operator. */
export class TestPool {
  static async start(settings = {}) {
    const credentials = await Credentials.create();
    const pool = Object.assign(new TestPool(), { credentials, settings: poolSettingsWith(settings) });
    const options = { authority: await credentials.root.authority(1), settings: pool.settings };
    const start = (pod) => startPoolRegistrar(pod, options);
    pool.registrar = await startPod("registrar", "registrar", credentials.rootPem, start, OF_POOL);
    await eventually(() => pool.registrar.running.ready || Promise.reject(new Error("the registrar is not ready")));
    return pool;
  }

  /** Starts a channel's source, and gives the channel to the pool. */
  async addChannel(name, settings = {}) {
    const { credentials } = this;
    const { certificateLifetimeMs } = this.settings;
    const channel = await TestChannel.start({ name, credentials, certificateLifetimeMs, ...settings });
    const added = { name, uid: "u1", registrar: channel.source.address, outsideRegistrar: "" };
    await this.steer({ channels: [...this.settings.channels, added] });
    return channel;
  }

  async addEdge(name, podOptions = {}, token = undefined) {
    token ??= await this.credentials.invite({ channel: "shops", isPool: true });
    const options = { token, invitation: await readInvitation(token), name, registrar: this.registrar.address };
    const start = (pod) => startPoolEdge(pod, options);
    return startPod("edge", name, this.credentials.rootPem, start, { ...OF_POOL, ...podOptions });
  }

  /** Changes some settings, and returns the report. */
  async steer(changes = {}) {
    this.settings = { ...this.settings, ...changes };
    const operator = await this.credentials.identity("operator", "operator");
    const grpc = await GrpcConnection.over(await socketTo(this.registrar.address, operator));
    return ask(20_000, (...rest) => grpc.client(PoolClient).steer(this.settings, ...rest)).finally(() => grpc.close());
  }
}
