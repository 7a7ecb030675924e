import type { RosterCursor } from "../../proto/generated/halocast/v1/roster.ts";
import type { EdgeOwner, ResourceStatus } from "../api/resources.ts";
import type { RosterStatus } from "../api/roster-status.ts";
import { RosterKeeper } from "../roster/keeper.ts";
import { livingPods, type Observation } from "../state/observed.ts";
import { readChanges } from "./roster-client.ts";
import type { Runtime } from "./runtime.ts";

/** What a pass has observed, with the registrar's report if it has one. */
type Observed = Observation & {
  readonly report?: { roster?: RosterCursor | undefined } | undefined;
  readonly nowMs: number;
};

/** Connects the passes over a channel or a pool to the keeper of its roster. */
export class RosterFollower {
  readonly #runtime: Pick<Runtime<ResourceStatus>, "roster" | "record" | "warn">;
  readonly #recovered: RosterStatus | undefined;
  #keeper: RosterKeeper | undefined;

  /** `recovered` is the roster in the status that the last operator left. */
  constructor(
    runtime: Pick<Runtime<ResourceStatus>, "roster" | "record" | "warn">,
    recovered: RosterStatus | undefined,
  ) {
    this.#runtime = runtime;
    this.#recovered = recovered;
  }

  get admitted(): string[] | undefined {
    return this.#keeper?.admitted;
  }

  /** Brings the roster up to date, records its Events, and returns its status. `address` is the reporting registrar's. */
  follow(
    owner: EdgeOwner,
    observed: Observed,
    address: string | undefined,
    authority: string,
  ): RosterStatus | undefined {
    const runtime = this.#runtime;
    const cursor = observed.report?.roster;
    this.#keeper ??= new RosterKeeper(runtime.roster(owner), (message) => runtime.warn(message));
    const { status, events } = this.#keeper.note({
      registrar: cursor && address ? { cursor, changes: (after) => readChanges(address, authority, after) } : undefined,
      pods: livingPods(observed, "edge").map(({ name }) => name),
      revoked: owner.spec.security.revoked ?? [],
      before: this.#recovered,
      nowMs: observed.nowMs,
    });
    for (const event of events) runtime.record?.(event);
    return status;
  }

  /** Writes the roster for the last time, for a registrar that ends with this process. */
  async end(): Promise<void> {
    await this.#keeper?.end();
  }
}
