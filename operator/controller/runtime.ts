import type { ChannelEvent } from "../api/events.ts";
import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import type { HistoryStore } from "../history/recorder.ts";
import type { Platform, StoredRoot } from "../specs/build-inputs.ts";
import type { Observation } from "../state/observed.ts";
import type { Changes } from "./reconcile.ts";

/** The place where one channel's objects become running pods: a cluster, or this machine. */
export interface Runtime {
  readonly platform: Platform;
  /** How long a channel goes without a pass when nothing wakes it. */
  readonly resyncMs: number;
  /** Returns the channel's root secret, which it makes on first use. */
  root(channel: Channel): Promise<StoredRoot>;
  /** Where the channel's audience history is kept. */
  history(channel: Channel): HistoryStore;
  observe(): Observation;
  /** Makes the given objects exist, and the channel's others not. A write that fails shows in the next observation. */
  apply(changes: Changes): Promise<void>;
  publish(status: ChannelStatus): Promise<void>;
  record?(event: ChannelEvent): void;
  /** Writes a warning about the channel to the operator's log. */
  warn(message: string): void;
}
