import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { TokenBuckets, scaledRate } from "../../common/base/token-bucket.ts";
import { LruMap } from "../../common/base/lru-map.ts";
import { signedTextOf, type EpochVerifier } from "./signatures.ts";

/** The rate limit on one sender's signature checks: about 1% of a core. A record that is remembered is free. */
const CHECKS = { burst: 512, perSecond: 128 };
const REMEMBERED = 4096;

/** Whom a check is counted against. */
export interface QuotaHolder {
  readonly name: string;
  readonly maxUses: number;
}

/** Checks the peer records that other edges send, against the sources' keys. */
export class RecordVerifier {
  readonly #verifier: Pick<EpochVerifier, "isRecordSigned">;
  /** The signed text of each valid signature. */
  readonly #good = new LruMap<string>(REMEMBERED);
  readonly #checks = new TokenBuckets();

  constructor(verifier: Pick<EpochVerifier, "isRecordSigned">) {
    this.#verifier = verifier;
  }

  /**
   * Returns a valid record without anything that could send a dial to an address that the source has not signed. Its
   * approach and its relay are not signed, so anyone may have changed them.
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

/** Gives a record a direct approach. The signature is copied, or it would keep its whole message in memory. */
function direct(record: Contact, relays: Contact[]): Contact {
  return { ...record, approach: Contact_Approach.DIRECT, relays, signature: Uint8Array.from(record.signature ?? []) };
}
