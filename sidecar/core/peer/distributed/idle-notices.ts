import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../../../proto/generated/halocast/v1/note.ts";
import { canLinkTo, contactFor, isPeerRecord, type PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Emit } from "../shared/actions.ts";

/**
 * Tells the edges of a distributed topology that this one has gone idle. Its process still answers, so they would
 * otherwise wait for it, and then report and avoid it as a parent that fails.
 */
export class IdleNotices {
  readonly #record: PeerRecord;
  readonly #emit: Emit;

  constructor(record: PeerRecord, emit: Emit) {
    this.#record = record;
    this.#emit = emit;
  }

  tell(to: Contact): void {
    const message = { body: { $case: "idle", value: {} } as const, records: [] };
    this.#emit({ type: "sendToEdge", from: this.#record, to, message });
  }

  /** Answers an edge that does not know yet. */
  answer(from: Contact, { body }: EdgeMessage): void {
    if (body?.$case === "idle" || !isPeerRecord(from) || !canLinkTo(this.#record, from)) return;
    this.tell(contactFor(this.#record, from));
  }
}
