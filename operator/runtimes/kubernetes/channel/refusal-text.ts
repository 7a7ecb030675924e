import { messageOf } from "../../../../common/base/message-of.ts";
import { ApiError } from "../../../kube/client/api-error.ts";

/** Why the API server refused a pod, without the pod's name, which is new at each try. */
export function refusalText(cause: unknown): string {
  const text = cause instanceof ApiError ? cause.explanation : messageOf(cause);
  return text.replace(/^pods? "[^"]*" is (forbidden|invalid): /i, "");
}
