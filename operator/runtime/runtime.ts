import type { Keys } from "../../sidecar/transport/signing.ts";
import type { ChannelStatus } from "../channel/status.ts";
import type { DesiredObject } from "../reconcile/objects.ts";
import type { ObservedPod } from "../reconcile/observed.ts";

/** Where one channel's objects become running pods. */
export interface Runtime {
  readonly image: string;
  /** The channel's keys, made on first use. */
  keys(): Promise<Keys>;
  pods(): ObservedPod[];
  /** host:port of the source's gRPC server, while it runs. */
  registrarAddress(): string | undefined;
  /** Makes these objects exist, and the channel's others not. */
  apply(objects: readonly DesiredObject[]): Promise<void>;
  publish(status: ChannelStatus): Promise<void>;
}
