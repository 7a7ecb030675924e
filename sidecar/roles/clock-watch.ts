import { systemClockAheadMs, trustedNowMs } from "../../common/identity/trusted-clock.ts";
import type { Pod } from "./pod.ts";

/** A clock that is further from the source's than this is called wrong. */
const TOLERANCE_MS = 60_000;
const CHECK_MS = 5000;

/** Says in the log and the metrics when the machine's clock is wrong, and when it is right again. */
export function watchClock({ endpoint, metrics, log }: Pod): void {
  metrics.gauge("clockOffset", () => Math.round(systemClockAheadMs() / 1000));
  let wasWrong = false;
  const check = (): void => {
    const isWrong = Math.abs(systemClockAheadMs()) > TOLERANCE_MS;
    if (isWrong === wasWrong) return;
    wasWrong = isWrong;
    if (!isWrong) return log.info("this machine's clock is right again");
    log.warn(
      { machine: new Date(), source: new Date(trustedNowMs()) },
      "this machine's clock is wrong, so the source's is used instead. Let the machine reach a time server",
    );
  };
  endpoint.identity.on("certified", check);
  setInterval(check, CHECK_MS).unref();
}
