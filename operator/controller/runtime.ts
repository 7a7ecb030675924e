import type { Nodes } from "../../proto/generated/halocast/v1/report.ts";
import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import type { Platform, StoredRoot } from "../specs/build-inputs.ts";
import type { ChannelEvent } from "../api/events.ts";
import type { DesiredObject } from "../specs/desired-state.ts";
import type { Observation } from "../state/observed.ts";

/** Where one channel's objects become running pods. */
export interface Runtime {
  readonly platform: Platform;
  /** How long a channel goes without a pass when nothing wakes it. */
  readonly resyncMs: number;
  /** The channel's root, made on first use. */
  root(channel: Channel): Promise<StoredRoot>;
  observe(): Observation;
  /** What the edges' nodes say of them, once that is known. */
  nodes?(): Nodes | undefined;
  /** host:port of the source's gRPC server, while it runs. */
  registrarAddress(): string | undefined;
  /** Makes these objects exist, and the channel's others not. */
  apply(objects: readonly DesiredObject[]): Promise<void>;
  /** The same for the source's guard alone, where there is such a thing. All else stays as it is. */
  applyGuard(objects: readonly DesiredObject[]): Promise<void>;
  /** Finds out whether these pods would be admitted, without making them. */
  rehearse?(pods: readonly DesiredObject[]): Promise<void>;
  /** Removes pods without waiting for their node. */
  abandon?(names: readonly string[]): Promise<void>;
  publish(status: ChannelStatus): Promise<void>;
  record?(event: ChannelEvent): void;
  /** Writes a warning about the channel to the operator's log. */
  warn(message: string): void;
}
