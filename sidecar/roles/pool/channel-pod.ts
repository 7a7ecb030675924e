import { messageOf } from "../../../common/base/message-of.ts";
import type { Pod, PodOptions } from "../pod.ts";

/**
 * One channel's view of a pool's edge. It shares the process's ports, certificate and upload, and has its own routes,
 * metrics, log and deny list, which last until the signal aborts. Its failure is only the channel's.
 */
export function channelPod(
  pod: Pod,
  own: Pick<PodOptions, "channel" | "rewindFolder" | "rewindShare">,
  fail: (reason: string) => void,
  signal: AbortSignal,
): Pod {
  const { channel } = own;
  const { authoriser } = pod.endpoint;
  const log = pod.log.child({ channel });
  signal.addEventListener("abort", () => authoriser.updateChannel(channel, undefined));
  return {
    ...pod,
    options: { ...pod.options, ...own },
    handlers: [],
    metrics: pod.metrics.forChannel(channel, signal),
    log,
    fail,
    guard: (work) => {
      try {
        work();
      } catch (err) {
        log.error({ err }, "the channel has failed");
        fail(messageOf(err));
      }
    },
    applyDenyList: (denyList) => authoriser.updateChannel(channel, denyList),
  };
}
