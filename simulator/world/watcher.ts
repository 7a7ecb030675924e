import type { SignedBlock } from "../../common/model/block.ts";
import type { Finding, RegistrarAction } from "../../sidecar/core/registrar/state/actions.ts";
import type { Host, HostWatcher } from "./host.ts";

/** Sees what a swarm does, from outside. */
export interface Watcher {
  started(host: Host): HostWatcher;
  /** Takes each block that the encoder gives, whether or not a source is there to take it. */
  encoded(block: SignedBlock): void;
  /** Takes one batch of the registrar's actions, each with the host that it is for. */
  directed(actions: readonly [Host, RegistrarAction][]): void;
  found(finding: Finding): void;
}
