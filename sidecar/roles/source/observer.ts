import type { Input } from "../../../proto/generated/halocast/v1/report.ts";
import { OUTSIDE_NATS } from "../../../common/model/reachability.ts";
import type { BlockProducer } from "../../media/ingest/block-producer.ts";
import type { RegistrarSummary } from "../../drivers/registrar-messages.ts";
import type { SourceDriver } from "../../drivers/source-driver.ts";
import type { SourceObserver, TermEnd } from "../../drivers/source-ports.ts";
import { VERSION_LABELS } from "../../core/protocol/protocol-version.ts";
import type { Pod } from "../pod.ts";

const TERM_ENDS: Record<TermEnd, string> = {
  leaving: "handed over to the standby, because this source is stopping",
  input: "handed over to the standby, whose input is better",
  fenced: "stepped down, because another source has taken over",
};

/** Registers a source's gauges, and returns the observer that counts and logs the changes of its duty. */
export function observeSource(
  { metrics, log }: Pod,
  driver: () => SourceDriver,
  producer: BlockProducer,
): Required<Omit<SourceObserver, "onDrained">> {
  const takeovers = metrics.counter("takeovers");
  const summary = (): RegistrarSummary | undefined => driver().summary;
  metrics.gauge("sourceActive", () => Number(driver().isActive));
  metrics.gauge("inputUp", () => Number(producer.report.live && !producer.report.problem));
  metrics.gauge("onBackup", () => Number(producer.report.onBackup));
  metrics.gauge("droppedInput", () => producer.droppedBytes);
  metrics.gauge("vertices", () => summary()?.vertices ?? 0);
  metrics.gauge("peers", () =>
    VERSION_LABELS.map((label) => [{ protocol_version: label }, summary()?.peersByVersion.get(label) ?? 0]),
  );
  metrics.gauge("outsideEdges", () => OUTSIDE_NATS.map((nat) => [{ nat }, summary()?.outsideEdges[nat] ?? 0]));
  metrics.gauge("invitationExpiry", () => (summary()?.outsideEdges.firstExpiryMs ?? 0) / 1000);
  return {
    onFollowing: (address) => log.info({ active: address }, "follows the active source as its standby"),
    onTermBegun: ({ epoch, firstSequence }, isTakeover, isExact) => {
      if (!isTakeover) return log.info({ epoch }, "is the active source");
      takeovers.labels(isExact ? "byte" : "keyframe").inc();
      const where = isExact ? "at the very byte where the last source ended" : "at the next keyframe";
      log.warn({ epoch, firstSequence }, `took over as the active source, ${where}`);
    },
    onTermEnded: (cause) => log.warn(TERM_ENDS[cause]),
  };
}

export function logInput({ log }: Pod, { live, onBackup, problem, warning }: Input): void {
  if (!live) log.warn({ problem }, "no input");
  else if (problem) log.warn({ problem }, "the input cannot be played");
  else if (warning) log.warn({ onBackup, problem: warning }, "the input is up, with a problem");
  else log.info("the input is up");
}
