import { availableParallelism } from "node:os";
import type { Launch } from "./pod-process.ts";

/** A runtime, as its machine sees it. */
export interface Tenant {
  readonly startingPods: number;
  /** Starts those of its stopped pods that there is room for. */
  startStopped(): void;
}

/** What the runtimes of one `halocast run` share. Starting is the heaviest thing that a pod does, so they take turns. */
export class Machine {
  readonly launch: Launch;
  readonly tenants = new Set<Tenant>();

  constructor(launch: Launch) {
    this.launch = launch;
  }

  /** How many more pods may start now. */
  get room(): number {
    return [...this.tenants].reduce((room, { startingPods }) => room - startingPods, availableParallelism());
  }

  /** Offers the room to every runtime, the oldest first. */
  startStopped(): void {
    for (const tenant of this.tenants) tenant.startStopped();
  }
}
