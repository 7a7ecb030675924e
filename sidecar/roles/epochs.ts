import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Signal } from "../../proto/generated/halocast/v1/nat.ts";
import { canMeet, isCard, wayTo } from "../../common/model/peer-record.ts";
import { EpochVerifier } from "../grpc/signing.ts";
import { Vouchers, type Bearer } from "../grpc/record-verifier.ts";

/** The source's keys, as a peer knows them. Only cards of the running epoch count. */
export class Epochs {
  /** This epoch, and the one before, whose last blocks may be on their way. */
  #known: { epoch: number; verifier: EpochVerifier; vouchers: Vouchers }[] = [];

  begin(epoch: number, publicKey: string): void {
    if (this.#known[0]?.epoch === epoch) return;
    const verifier = new EpochVerifier(publicKey);
    this.#known = [{ epoch, verifier, vouchers: new Vouchers(verifier) }, ...this.#known.slice(0, 1)];
  }

  verifierOf(epoch: number): EpochVerifier | undefined {
    return this.#known.find((known) => known.epoch === epoch)?.verifier;
  }

  isVouched(card: Contact): boolean {
    return this.#known[0]?.verifier.isVouched(card) ?? false;
  }

  checked(card: Contact, bearer: Bearer): Contact | undefined {
    return this.#known[0]?.vouchers.checked(card, bearer);
  }

  /** For an edge with a card of its own, and a signal that carries its sender's. */
  wayToSender({ from, card }: Signal, own: Contact | undefined): Contact | undefined {
    if (!isCard(own) || card?.id !== from) return undefined;
    const sender = this.checked(card, { name: `signals of ${from}`, seats: 1 });
    return isCard(sender) && canMeet(own, sender) ? wayTo(own, sender) : undefined;
  }
}
