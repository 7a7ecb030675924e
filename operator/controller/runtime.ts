import type { ChannelEvent } from "../api/events.ts";
import type { EdgeOwner, ResourceStatus } from "../api/resources.ts";
import type { Channel } from "../api/schema.ts";
import type { Platform, StoredRoot } from "../specs/build-inputs.ts";
import type { Observation } from "../state/observed.ts";
import type { DocumentStore, RosterStores } from "../storage/stores.ts";
import type { Changes } from "./reconcile.ts";

/** The place where the objects of one resource become running pods: a cluster, or this machine. */
export interface Runtime<Status extends ResourceStatus> {
  readonly platform: Platform;
  /** How long a resource goes without a pass when nothing wakes it. */
  readonly resyncMs: number;
  /** Returns the resource's root secret, which it makes on first use. */
  root(resource: EdgeOwner): Promise<StoredRoot>;
  /** Where the channel's audience history is kept. */
  history(channel: Channel): DocumentStore;
  /** Where the roster of the resource's edges is kept. */
  roster(resource: EdgeOwner): RosterStores;
  observe(): Observation;
  /** Makes the given objects exist, and the resource's others not. A write that fails shows in the next observation. */
  apply(changes: Changes): Promise<void>;
  publish(status: Status): Promise<void>;
  record?(event: ChannelEvent): void;
  /** Writes a warning about the resource to the operator's log. */
  warn(message: string): void;
}
