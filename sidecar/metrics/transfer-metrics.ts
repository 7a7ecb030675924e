import { LinkFault_Kind, type LinkFault, type TransferHeartbeat } from "../../proto/generated/halocast/v1/transfer.ts";
import type { Sample } from "../../common/process/metric-table.ts";
import type { Metrics } from "./metrics.ts";

/** Adds a transfer's status to its metrics, and returns what counts a fault. */
export function observeTransfer(metrics: Metrics, status: () => TransferHeartbeat): (fault: LinkFault) => void {
  const faults = metrics.counter("transferFaults");
  metrics.gauge("transferHeld", () => status().heldBytes);
  metrics.gauge("transferBytes", () => [
    [{ direction: "sent" }, status().sentBytes],
    [{ direction: "received" }, status().receivedBytes],
  ]);
  metrics.gauge("transferAllowed", () => {
    const { uploadBps, downloadBps, isPaused } = status();
    const allowed = (direction: string, bps: number): Sample => [{ direction }, isPaused ? 0 : bps / 8];
    return [allowed("sent", uploadBps), ...(isPaused || downloadBps > 0 ? [allowed("received", downloadBps)] : [])];
  });
  return ({ kind }) => faults.labels(LinkFault_Kind[kind].toLowerCase()).inc();
}
