import { status } from "@grpc/grpc-js";
import {
  RosterService,
  type RosterCursor,
  type RosterPage,
  type RosterServer,
} from "../../proto/generated/halocast/v1/roster.ts";
import { answerWith, Refusal } from "../../common/identity/refusal.ts";
import type { Endpoint } from "./endpoint.ts";

/** Serves the Roster service. `changes` returns nothing while the process is not the active registrar. */
export function serveRoster(endpoint: Endpoint, changes: (cursor: RosterCursor) => RosterPage | undefined): void {
  const server: RosterServer = {
    changes: ({ request }, answer) =>
      answerWith(answer, () => {
        const page = changes(request);
        if (page) return page;
        throw new Refusal(status.UNAVAILABLE, "this source is not the active one");
      }),
  };
  endpoint.addService(RosterService, server);
}
