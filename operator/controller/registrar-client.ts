import { status, type ServiceError } from "@grpc/grpc-js";
import { ask, type GrpcConnection } from "../../common/grpc/client.ts";
import { NO_ANSWER } from "../../common/grpc/dial.ts";
import { Authority } from "../../common/identity/authority.ts";
import {
  DistributionClient,
  type DistributionReport,
  type DistributionSettings,
} from "../../proto/generated/halocast/v1/distribution.ts";
import { PoolClient, type PoolReport, type PoolSettings } from "../../proto/generated/halocast/v1/pool.ts";
import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { RegistrarClient } from "../../proto/generated/halocast/v1/services.ts";
import type { SteeringProblem } from "../state/observed.ts";
import { isActive, isStandby } from "../state/sources.ts";
import { connectAsOperator, LIFE_MS, TIMEOUT_MS } from "./operator-connection.ts";

/** The longest cause of a problem, which goes into a condition's message. */
const MAX_CAUSE_LENGTH = 400;

export interface Target {
  readonly address: string;
  /** The channel's newest certificate authority, in PEM. */
  readonly authority: string;
}

/** The outcome of one call. Without a report there is always a problem. */
export interface Steered<Answer = Report> {
  readonly report: Answer | undefined;
  readonly problem: SteeringProblem | undefined;
}

interface Connection extends Target {
  readonly grpc: GrpcConnection;
  readonly generation: number;
  readonly untilMs: number;
}

/** How the registrar of one kind of resource is steered. */
export interface SteeringProtocol<Sent, Answer> {
  exchange(grpc: GrpcConnection, settings: Sent): Promise<Steered<Answer> & { report: Answer }>;
  /** Whether a registrar that gives this report has finished starting. */
  hasDuty(report: Answer | undefined): boolean;
}

/** A channel's source. Without settings, it is only asked for its report. */
export const SOURCE_PROTOCOL: SteeringProtocol<Settings | undefined, Report> = {
  exchange: (grpc, settings) => exchange(grpc.client(RegistrarClient), settings),
  hasDuty: (report) => isActive(report) || isStandby(report),
};

export const POOL_PROTOCOL: SteeringProtocol<PoolSettings, PoolReport> = {
  async exchange(grpc, settings) {
    const report = await ask<PoolReport>(TIMEOUT_MS, (...rest) => grpc.client(PoolClient).steer(settings, ...rest));
    return { report, problem: undefined };
  },
  hasDuty: (report) => report !== undefined,
};

export const DISTRIBUTION_PROTOCOL: SteeringProtocol<DistributionSettings, DistributionReport> = {
  async exchange(grpc, settings) {
    const client = grpc.client(DistributionClient);
    const report = await ask<DistributionReport>(TIMEOUT_MS, (...rest) => client.steer(settings, ...rest));
    return { report, problem: undefined };
  },
  hasDuty: (report) => report !== undefined,
};

/** The operator's gRPC client for the registrar of one resource. */
export class Steering<Sent, Answer extends { generation: number }> {
  readonly #protocol: SteeringProtocol<Sent, Answer>;
  #connection: Connection | undefined;

  constructor(protocol: SteeringProtocol<Sent, Answer>) {
    this.#protocol = protocol;
  }

  /**
   * Sends the settings, if there are any, and with them the authority if the source has an older one. It never throws.
   * A source that rejects either still streams, so its report is returned beside the problem.
   */
  async steer(target: Target, settings: Sent): Promise<Steered<Answer>> {
    try {
      const { grpc, generation } = await this.#connect(target);
      const client = grpc.client(RegistrarClient);
      const steered = await this.#protocol.exchange(grpc, settings);
      if (!settings || steered.report.generation >= generation) return steered;
      const problem = await ask(TIMEOUT_MS, (...rest) => client.entrust({ pem: target.authority }, ...rest)).then(
        () => undefined,
        (error: unknown) => problemOf(error, "it did not take the new certificate authority"),
      );
      return { report: steered.report, problem: steered.problem ?? problem };
    } catch (error) {
      this.close();
      return { report: undefined, problem: problemOf(error) };
    }
  }

  close(): void {
    this.#connection?.grpc.close();
    this.#connection = undefined;
  }

  async #connect(target: Target): Promise<Connection> {
    const open = this.#connection;
    const isSame = open?.address === target.address && open.authority === target.authority;
    if (isSame && Date.now() < open.untilMs && !open.grpc.socket.destroyed) return open;
    this.close();
    const authority = new Authority(target.authority);
    const grpc = await connectAsOperator(target.address, authority, "pod");
    return (this.#connection = {
      ...target,
      grpc,
      generation: authority.generation,
      untilMs: Date.now() + LIFE_MS / 2,
    });
  }
}

/** Sends the settings and returns the report. If the source rejects them, it is asked for the report alone. */
async function exchange(
  client: RegistrarClient,
  settings: Settings | undefined,
): Promise<Steered & { report: Report }> {
  const inspect = (): Promise<Report> => ask<Report>(TIMEOUT_MS, (...rest) => client.inspect({}, ...rest));
  if (!settings) return { report: await inspect(), problem: undefined };
  try {
    const report = await ask<Report>(TIMEOUT_MS, (...rest) => client.steer(settings, ...rest));
    return { report, problem: undefined };
  } catch (error) {
    const problem = problemOf(error, "it rejected the settings");
    if (!problem.isRejection) throw error;
    return { report: await inspect(), problem };
  }
}

/** Describes a failed call. All timeouts get the same words, because gRPC's own words change at every call. */
function problemOf(error: unknown, step?: string): SteeringProblem {
  const { code, details, message, syscall } = error as Partial<Omit<ServiceError, "code">> & {
    code?: status | string;
    syscall?: string;
  };
  const isTimeout = code === status.DEADLINE_EXCEEDED || message === NO_ANSWER;
  const isBroken = code === status.UNAVAILABLE || code === status.CANCELLED || code === "ECONNRESET";
  const text = isTimeout ? `no answer within ${TIMEOUT_MS / 1000} s` : details || message || String(error);
  const cause = text.slice(0, MAX_CAUSE_LENGTH).replace(/[.\s]+$/, "");
  return { cause: step ? `${step} (${cause})` : cause, isRejection: !isTimeout && !isBroken && syscall === undefined };
}
