import { Participation, type Demand } from "../../../proto/generated/halocast/v1/demand.ts";
import { participationIn } from "../../../common/model/demand.ts";
import { EMPTY_CONFIG } from "../../../common/model/peer-config.ts";
import type { Departure } from "./departure.ts";
import type { PeerAction } from "./shared/actions.ts";
import { BlockWindow } from "./shared/block-window.ts";
import { Overload } from "./shared/overload.ts";
import { SourceClock } from "./shared/source-clock.ts";

/**
 * The state that a peer's parts share.
 *
 * Invariant: only `Peer`, `RegistrarInbox` and `PeerParts.beginEvent` write it, apart from the actions that the parts emit
 * and the measurements that `SessionReports` takes from `overload`. The parts read it through `PeerContext`.
 */
export class PeerState {
  readonly window = new BlockWindow();
  readonly clock = new SourceClock();
  readonly overload = new Overload();
  config = EMPTY_CONFIG;
  demand: Demand | undefined;
  /** The first block that the latest assignment asks for. An edge goes by its playout instead. */
  assignedStart = 0;
  areSlotsShort = false;
  /** The time of the current event, on the source's clock. */
  sourceNowMs = 0;
  departure: Departure | undefined;
  actions: PeerAction[] = [];

  constructor(demand: Demand | undefined) {
    this.demand = demand;
  }

  get isIdle(): boolean {
    return participationIn(this.config) !== Participation.WATCHING;
  }

  takeActions(): PeerAction[] {
    const { actions } = this;
    this.actions = [];
    return actions;
  }
}
