// What the status says of the source pods.
import { sentence } from "../../common/base/wording.ts";
import type { ChannelSpec } from "../api/schema.ts";
import type { SourceStatus } from "../api/status.ts";
import { livingPods, type Observed, type ObservedPod } from "../state/observed.ts";
import { activeSource, obstacleOf, polledOf, sourcePods } from "../state/sources.ts";
import type { UndatedCondition } from "./conditions.ts";

/** The time that a new source has to become able to carry on, before its obstacle counts as a fault. */
const WARM_UP_MS = 10_000;

export function sourceStatus(observed: Observed): SourceStatus | undefined {
  const active = activeSource(observed.sources)?.name;
  if (active === undefined) return undefined;
  const pod = bestStandby(observed);
  if (!pod) return { active };
  const obstacle = obstacleOf(pod, observed);
  const { hasSameBytes = false, awaitsEncoder = false } = polledOf(observed, pod)?.report?.source ?? {};
  const sharesNode =
    pod.node !== undefined && pod.node === sourcePods(observed).find(({ name }) => name === active)?.node;
  const canTakeOver = obstacle === undefined;
  return { active, standby: { pod: pod.name, canTakeOver, obstacle, hasSameBytes, awaitsEncoder, sharesNode } };
}

/** The condition StandbyReady, for a channel that asks for two sources. */
export function standbyReady({ source }: ChannelSpec, observed: Observed): UndatedCondition[] {
  if (source.replicas < 2) return [];
  const [status, reason, message] = verdictOn(observed);
  return [{ type: "StandbyReady", status, reason, message }];
}

/** Why a source that runs is not becoming ready, once it has had time to. */
export function successorProblem(observed: Observed): string | undefined {
  const pod = livingPods(observed, "source").find((one) => !one.ready && lastingObstacle(one, observed));
  return pod && `${pod.name} cannot carry on: ${lastingObstacle(pod, observed)}`;
}

function verdictOn(observed: Observed): [status: "True" | "False", reason: string, message: string] {
  const { active, standby } = sourceStatus(observed) ?? {};
  if (active === undefined) {
    const reason = livingPods(observed, "source").some(({ ready }) => ready) ? "NoActiveSource" : "StandbyStarting";
    return ["False", reason, "No source is known to be active, so none is a standby. The Ready condition says why."];
  }
  const risk = `If ${active} is lost now, viewers have no stream until another source starts.`;
  const pod = bestStandby(observed);
  if (!pod || !standby) {
    const refusal = observed.refusals?.find(({ role }) => role === "source")?.message;
    if (refusal === undefined) return ["False", "StandbyStarting", `There is no standby yet. ${risk}`];
    return ["False", "CannotTakeOver", `${sentence(`The standby's pod was refused: ${refusal}`)} ${risk}`];
  }
  if (!standby.canTakeOver) {
    const isFault = pod.ready || pod.problem !== undefined || lastingObstacle(pod, observed) !== undefined;
    const cause = sentence(`The standby ${pod.name} could not take over: ${standby.obstacle}`);
    return ["False", isFault ? "CannotTakeOver" : "StandbyStarting", `${cause} ${risk}`];
  }
  const [reason, effect] = standby.awaitsEncoder
    ? ["AwaitsEncoder", "No encoder sends to it, so the encoder must reconnect, and viewers wait for that."]
    : standby.hasSameBytes
      ? ["SameBytes", "It has the same bytes, so viewers would lose none."]
      : ["UnlikeBytes", "It has not found the same bytes in its input, so viewers would go on at its next keyframe."];
  const shared = standby.sharesNode ? " Both are on one node, and would be lost with it." : "";
  return ["True", reason, `The standby ${pod.name} could take over from ${active}. ${effect}${shared}`];
}

/** The source, other than the active one, that is best placed to take over. */
function bestStandby(observed: Observed): ObservedPod | undefined {
  const active = activeSource(observed.sources)?.name;
  const worth = (pod: ObservedPod): number => {
    const isAble = obstacleOf(pod, observed) === undefined;
    return 4 * Number(isAble) + 2 * Number(polledOf(observed, pod)?.report?.input?.live === true) + Number(pod.ready);
  };
  const others = livingPods(observed, "source").filter(({ name }) => name !== active);
  return others.sort((a, b) => worth(b) - worth(a) || a.name.localeCompare(b.name))[0];
}

function lastingObstacle(pod: ObservedPod, observed: Observed): string | undefined {
  const { answeringMs = 0 } = polledOf(observed, pod) ?? {};
  const isOther = pod.name !== activeSource(observed.sources)?.name;
  return isOther && answeringMs >= WARM_UP_MS ? obstacleOf(pod, observed) : undefined;
}
