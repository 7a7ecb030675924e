import type { AllianceMessage } from "../../../proto/generated/halocast/v1/alliance.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { Messenger } from "../../contract/strategy.ts";

export function tell(
  context: Messenger,
  to: PeerRecord,
  body: AllianceMessage["body"],
  records?: readonly PeerRecord[],
): void {
  context.send(to, { $case: "alliance", value: { body } }, records);
}
