import type { AllianceNote } from "../../../proto/generated/halocast/v1/alliance.ts";
import type { Card } from "../../../common/model/peer-record.ts";
import type { Speaker } from "../../contract/strategy.ts";

export function tell(self: Speaker, to: Card, body: AllianceNote["body"], cards?: readonly Card[]): void {
  self.say(to, { $case: "alliance", value: { body } }, cards);
}
