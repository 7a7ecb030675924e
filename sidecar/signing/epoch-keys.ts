import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Signal } from "../../proto/generated/halocast/v1/nat.ts";
import type { Term } from "../../proto/generated/halocast/v1/session.ts";
import { canLinkTo, isPeerRecord, contactFor } from "../../common/model/peer-record.ts";
import type { SourceKeys, Verify } from "../drivers/ports.ts";
import { EpochVerifier } from "./signatures.ts";
import { RecordVerifier, type QuotaHolder } from "./record-verifier.ts";

/** The terms under whose keys a record is checked. Each one that fails costs a signature check. */
const RECORD_TERMS = 3;

/** The protobuf tag of `Block.epoch`, which is a block's first field. */
const EPOCH_TAG = 8;

/**
 * The sources' public keys, as a peer knows them. A peer record is valid under the latest keys of the lineage, because
 * records from before a takeover stay in gossip for a while.
 */
export class EpochKeys implements SourceKeys {
  /** By epoch: the keys of this lineage, and that of the term before, whose last blocks may be on their way. */
  #byEpoch = new Map<number, EpochVerifier>();
  /** The keys of this lineage, the newest first. */
  #current: EpochVerifier[] = [];
  #records = new RecordVerifier(this);
  #epoch: number | undefined;
  readonly #track: number;

  /** One key signs every track, so a block of another track than this one counts as forged. */
  constructor(track = 0) {
    this.#track = track;
  }

  follow(terms: readonly Term[]): void {
    if (terms.at(-1)?.epoch === this.#epoch) return;
    const known = this.#byEpoch;
    this.#byEpoch = new Map([...known].filter(([epoch]) => epoch === this.#epoch));
    this.#current = [];
    for (const { epoch, publicKey } of terms) {
      const verifier = known.get(epoch) ?? new EpochVerifier(publicKey);
      this.#byEpoch.set(epoch, verifier);
      this.#current.unshift(verifier);
      this.#epoch = epoch;
    }
    this.#records = new RecordVerifier(this);
  }

  readonly verify: Verify = (delivery) => {
    const block = this.#byEpoch.get(claimedEpochOf(delivery.block))?.verify(delivery);
    return (block?.track ?? 0) === this.#track ? block : undefined;
  };

  isRecordSigned(record: Contact): boolean {
    return this.#current.slice(0, RECORD_TERMS).some((verifier) => verifier.isRecordSigned(record));
  }

  checked(record: Contact, holder: QuotaHolder): Contact | undefined {
    return this.#records.checked(record, holder);
  }

  /** How an edge with a record of its own can reach the sender of a signal, if the signal carries a valid record. */
  wayToSender({ from, record }: Signal, own: Contact | undefined): Contact | undefined {
    if (!isPeerRecord(own) || record?.id !== from) return undefined;
    const sender = this.checked(record, { name: `signals of ${from}`, maxUses: 1 });
    return isPeerRecord(sender) && canLinkTo(own, sender) ? contactFor(own, sender) : undefined;
  }
}

/** Reads the epoch of an encoded block, and nothing else of bytes that are not verified yet. It is 0 if there is none. */
function claimedEpochOf(encoded: Uint8Array): number {
  let epoch = 0;
  for (let index = 1; encoded[0] === EPOCH_TAG && index <= 8; index++) {
    const byte = encoded[index] ?? 0;
    epoch += (byte & 0x7f) * 2 ** (7 * (index - 1));
    if (byte < 0x80) break;
  }
  return epoch;
}
