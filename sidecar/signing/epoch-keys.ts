import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Signal } from "../../proto/generated/halocast/v1/nat.ts";
import { canLinkTo, isPeerRecord, contactFor } from "../../common/model/peer-record.ts";
import type { SourceKeys } from "../drivers/ports.ts";
import { EpochVerifier } from "./signatures.ts";
import { RecordVerifier, type QuotaHolder } from "./record-verifier.ts";

/** The source's public keys, as a peer knows them. A peer record is valid only under the key of the running epoch. */
export class EpochKeys implements SourceKeys {
  /** This epoch, and the one before, whose last blocks may be on their way. */
  #known: { epoch: number; verifier: EpochVerifier; recordVerifier: RecordVerifier }[] = [];

  begin(epoch: number, publicKey: string): void {
    if (this.#known[0]?.epoch === epoch) return;
    const verifier = new EpochVerifier(publicKey);
    this.#known = [{ epoch, verifier, recordVerifier: new RecordVerifier(verifier) }, ...this.#known.slice(0, 1)];
  }

  verifierOf(epoch: number): EpochVerifier | undefined {
    return this.#known.find((known) => known.epoch === epoch)?.verifier;
  }

  isRecordSigned(record: Contact): boolean {
    return this.#known[0]?.verifier.isRecordSigned(record) ?? false;
  }

  checked(record: Contact, holder: QuotaHolder): Contact | undefined {
    return this.#known[0]?.recordVerifier.checked(record, holder);
  }

  /** How an edge with a record of its own can reach the sender of a signal, if the signal carries a valid record. */
  wayToSender({ from, record }: Signal, own: Contact | undefined): Contact | undefined {
    if (!isPeerRecord(own) || record?.id !== from) return undefined;
    const sender = this.checked(record, { name: `signals of ${from}`, maxUses: 1 });
    return isPeerRecord(sender) && canLinkTo(own, sender) ? contactFor(own, sender) : undefined;
  }
}
