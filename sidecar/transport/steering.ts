import { Metadata } from "@grpc/grpc-js";
import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { RegistrarClient } from "../../proto/generated/halocast/v1/services.ts";
import { dial, MAX_STEERING_BYTES } from "./grpc.ts";

const TIMEOUT_MS = 2000;

/** The operator's line to one channel's registrar. */
export class Steering {
  #connection: { address: string; client: RegistrarClient } | undefined;

  /** Sends the settings, if there are any, and returns the report, or nothing if the registrar does not answer. */
  steer(address: string, settings: Settings | undefined): Promise<Report | undefined> {
    if (this.#connection?.address !== address) {
      this.close();
      const client = dial(RegistrarClient, address, { "grpc.max_receive_message_length": MAX_STEERING_BYTES });
      this.#connection = { address, client };
    }
    const { client } = this.#connection;
    return new Promise((resolve) => {
      const options = { deadline: Date.now() + TIMEOUT_MS };
      const answered = (error: unknown, report: Report): void => resolve(error ? undefined : report);
      if (settings) client.steer(settings, new Metadata(), options, answered);
      else client.inspect({}, new Metadata(), options, answered);
    });
  }

  close(): void {
    this.#connection?.client.close();
    this.#connection = undefined;
  }
}
