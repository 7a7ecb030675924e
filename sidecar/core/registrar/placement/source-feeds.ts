import type { Settings } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Assignments } from "./assignments.ts";
import type { ConfigPush } from "./config-push.ts";

interface Deps {
  readonly members: MemberTable;
  readonly assignments: Assignments;
  readonly configPush: ConfigPush;
}

/**
 * Has the source feed the stores and the portals, which are in no topology. Every peer is told when the stores change,
 * and only the source when the portals do. A store that has been replaced is not fed, which spares the source's upload.
 */
export class SourceFeeds {
  readonly #deps: Deps;
  /** The sessions and statuses of the stores when peers were last told, or nothing if they must be told again. */
  #announcedStores: string | undefined = "";
  /** The same of the portals, when the source was last told. */
  #announcedPortals = "";
  #announcedAddresses = "{}";

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Has the next `flush` tell every peer again, if the addresses at which outside edges reach the pods have changed. */
  setOutsideAddresses(outsideAddresses: Settings["outsideAddresses"]): void {
    const addresses = JSON.stringify(outsideAddresses);
    if (addresses !== this.#announcedAddresses) this.#announcedStores = undefined;
    this.#announcedAddresses = addresses;
  }

  flush(hasHandover: boolean, nowMs: number): void {
    const { members, assignments, configPush } = this.#deps;
    const { source, stores, portals } = members;
    const stateOf = (pods: Member[]): string => pods.map(({ session, status }) => `${session} ${status}`).join();
    const [storesNow, portalsNow] = [stateOf(stores), stateOf(portals)];
    const areStoresKnown = storesNow === this.#announcedStores;
    if (areStoresKnown && portalsNow === this.#announcedPortals) return;
    [this.#announcedStores, this.#announcedPortals] = [storesNow, portalsNow];
    const fromSource = { parent: source?.contact.id, stripes: 1, stripe: 0, urgent: true };
    for (const pod of [...stores, ...portals]) {
      const isReplaced = pod.status === "leaving" && pod !== members.store;
      assignments.set(pod, isReplaced ? [] : [fromSource], hasHandover, nowMs);
    }
    if (areStoresKnown) return source && configPush.send(source);
    for (const member of members) configPush.send(member);
    assignments.refresh(assignments.routes.keys());
  }
}
