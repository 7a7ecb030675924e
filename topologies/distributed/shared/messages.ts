import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { Body, Messenger } from "../../contract/strategy.ts";

/** The alternatives within one topology's case of `EdgeMessage`. */
export type MessageOf<Kind> = Extract<Body, { $case: Kind }>["value"] extends { body?: infer Inner } ? Inner : never;

/** Returns a function that sends a topology's own messages, each wrapped in that topology's case of `EdgeMessage`. */
export function senderFor<Kind extends Body["$case"]>($case: Kind) {
  return (from: Messenger, to: PeerRecord, body: MessageOf<Kind>, records?: readonly PeerRecord[]): void =>
    from.send(to, { $case, value: { body } } as Body, records);
}
