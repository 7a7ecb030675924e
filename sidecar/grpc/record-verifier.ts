import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { Allowances, forSeats } from "../../common/base/token-bucket.ts";
import { Latest } from "../../common/base/lru-map.ts";
import { vouchedTextOf, type EpochVerifier } from "./signing.ts";

/** The signatures that one sender can have checked: about 1% of a core. A card that is remembered is free. */
const CHECKS = { burst: 512, perSecond: 128 };
const REMEMBERED = 4096;

/** Whom a check is counted against. */
export interface Bearer {
  readonly name: string;
  readonly seats: number;
}

/** Checks the cards that other edges show, against one epoch's key. */
export class Vouchers {
  readonly #verifier: Pick<EpochVerifier, "isVouched">;
  /** What each good voucher is for. */
  readonly #good = new Latest<string>(REMEMBERED);
  readonly #checks = new Allowances();

  constructor(verifier: Pick<EpochVerifier, "isVouched">) {
    this.#verifier = verifier;
  }

  /**
   * The card, with nothing on it that could send a dial where the source has not vouched that an edge is. Anyone may
   * have changed its approach and its relay, which are not signed.
   */
  checked(card: Contact, bearer: Bearer): Contact | undefined {
    if (!this.#isGood(card, bearer)) return undefined;
    const [relay] = card.relays;
    const hasRelay = relay !== undefined && !relay.traits && this.#isGood(relay, bearer);
    return direct(card, hasRelay ? [direct(relay, [])] : []);
  }

  #isGood(card: Contact, { name, seats }: Bearer): boolean {
    if (!card.voucher) return false;
    const [voucher, text] = [Buffer.from(card.voucher).toString("latin1"), vouchedTextOf(card)];
    if (this.#good.get(voucher) === text) return true;
    const mayCheck = this.#checks.of(name).take(forSeats(CHECKS, seats), performance.now());
    if (!mayCheck || !this.#verifier.isVouched(card)) return false;
    this.#good.set(voucher, text);
    return true;
  }
}

/** The voucher is copied, or else a card that is kept would hold on to the whole message that it came in. */
function direct(card: Contact, relays: Contact[]): Contact {
  return { ...card, approach: Contact_Approach.DIRECT, relays, voucher: Uint8Array.from(card.voucher ?? []) };
}
