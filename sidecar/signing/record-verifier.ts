import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { TokenBuckets, scaledRate } from "../../common/base/token-bucket.ts";
import { LruMap } from "../../common/base/lru-map.ts";
import { signedTextOf, type EpochVerifier } from "./signatures.ts";

/** The signatures that one sender can have checked: about 1% of a core. A card that is remembered is free. */
const CHECKS = { burst: 512, perSecond: 128 };
const REMEMBERED = 4096;

/** Whom a check is counted against. */
export interface QuotaHolder {
  readonly name: string;
  readonly maxUses: number;
}

/** Checks the cards that other edges show, against one epoch's key. */
export class RecordVerifier {
  readonly #verifier: Pick<EpochVerifier, "isRecordSigned">;
  /** What each good voucher is for. */
  readonly #good = new LruMap<string>(REMEMBERED);
  readonly #checks = new TokenBuckets();

  constructor(verifier: Pick<EpochVerifier, "isRecordSigned">) {
    this.#verifier = verifier;
  }

  /**
   * The card, with nothing on it that could send a dial where the source has not vouched that an edge is. Anyone may
   * have changed its approach and its relay, which are not signed.
   */
  checked(record: Contact, holder: QuotaHolder): Contact | undefined {
    if (!this.#isGood(record, holder)) return undefined;
    const [relay] = record.relays;
    const hasRelay = relay !== undefined && !relay.attributes && this.#isGood(relay, holder);
    return direct(record, hasRelay ? [direct(relay, [])] : []);
  }

  #isGood(record: Contact, { name, maxUses }: QuotaHolder): boolean {
    if (!record.signature) return false;
    const [signature, text] = [Buffer.from(record.signature).toString("latin1"), signedTextOf(record)];
    if (this.#good.get(signature) === text) return true;
    const mayCheck = this.#checks.of(name).take(scaledRate(CHECKS, maxUses), performance.now());
    if (!mayCheck || !this.#verifier.isRecordSigned(record)) return false;
    this.#good.set(signature, text);
    return true;
  }
}

/** The voucher is copied, or else a card that is kept would hold on to the whole message that it came in. */
function direct(record: Contact, relays: Contact[]): Contact {
  return { ...record, approach: Contact_Approach.DIRECT, relays, signature: Uint8Array.from(record.signature ?? []) };
}
