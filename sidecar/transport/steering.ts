import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { RegistrarClient } from "../../proto/generated/halocast/v1/services.ts";
import { Authority, uninvited } from "../identity/authority.ts";
import { Identity } from "../identity/identity.ts";
import type { Credential } from "../overlay/credential.ts";
import { dial, secure } from "./dial.ts";
import { ask, MAX_STEERING_BYTES, Wire } from "./grpc.ts";

const TIMEOUT_MS = 2000;
/** Of the operator's own certificate. Each connection has a new one, and lasts for half of this. */
const LIFE_MS = 86_400_000;

export interface Target {
  readonly address: string;
  /** The channel's newest, in PEM. */
  readonly authority: string;
}

interface Connection extends Target {
  readonly wire: Wire;
  readonly generation: number;
  readonly untilMs: number;
}

/** The operator's line to one channel's registrar. */
export class Steering {
  #connection: Connection | undefined;

  /**
   * Sends the settings, if there are any, and with them the authority if the source has an older one. Returns the
   * report, or nothing if the registrar does not answer.
   */
  async steer(target: Target, settings: Settings | undefined): Promise<Report | undefined> {
    try {
      const { wire, generation } = await this.#connect(target);
      const client = wire.client(RegistrarClient);
      if (!settings) return await ask<Report>(TIMEOUT_MS, (...rest) => client.inspect({}, ...rest));
      const report = await ask<Report>(TIMEOUT_MS, (...rest) => client.steer(settings, ...rest));
      if (report.generation < generation)
        await ask(TIMEOUT_MS, (...rest) => client.entrust({ pem: target.authority }, ...rest));
      return report;
    } catch {
      this.close();
      return undefined;
    }
  }

  close(): void {
    this.#connection?.wire.close();
    this.#connection = undefined;
  }

  async #connect(target: Target): Promise<Connection> {
    const open = this.#connection;
    const isSame = open?.address === target.address && open.authority === target.authority;
    if (isSame && Date.now() < open.untilMs && !open.wire.socket.destroyed) return open;
    this.close();
    const authority = new Authority(target.authority);
    const identity = new Identity(authority.root);
    const subject = uninvited("operator", "operator");
    identity.adopt((await authority.issue(subject, identity.publicDer, Date.now() + LIFE_MS)).chain);
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const check = ({ role }: Credential): string | undefined =>
      role === "source" ? undefined : "it is not the source";
    const socket = await secure(await dial(target.address, signal), {
      context: identity.context,
      purpose: "grpc",
      check,
      signal,
    });
    const wire = await Wire.over(socket, MAX_STEERING_BYTES);
    return (this.#connection = {
      ...target,
      wire,
      generation: authority.generation,
      untilMs: Date.now() + LIFE_MS / 2,
    });
  }
}
