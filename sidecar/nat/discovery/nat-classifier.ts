import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import { OUTSIDE_NATS, type OutsideNat } from "../../../common/model/reachability.ts";

/** One failure may be the other end's fault. */
const FAILED_HOSTS = 3;

/** What an edge has learnt of its NAT, from tests and from punches. It starts afresh at a new public address. */
export class NatClassifier {
  #address = "";
  #tests: OutsideNat[] = [];
  #hasPunched = false;
  readonly #failedHosts = new Set<string>();

  /**
   * A test that runs out of time errs on the hard side, so the easier of the last two counts. Some NATs map like a cone
   * and yet let no punch through, which makes them as good as symmetric.
   */
  get nat(): OutsideNat {
    const nat = OUTSIDE_NATS.find((one) => this.#tests.includes(one)) ?? "symmetric";
    return nat === "cone" && !this.#hasPunched && this.#failedHosts.size >= FAILED_HOSTS ? "symmetric" : nat;
  }

  tested(address: string, nat: OutsideNat): void {
    if (address !== this.#address) {
      this.#address = address;
      this.#tests = [];
      this.#hasPunched = false;
      this.#failedHosts.clear();
    }
    this.#tests = [...this.#tests.slice(-1), nat];
  }

  /** For a punch that both ends took part in. A carrier hides many routers behind this edge's own address. */
  punched({ id, address }: Pick<Contact, "id" | "address">, isThrough: boolean): void {
    const { host } = splitAddress(address);
    const isShared = this.#address !== "" && host === splitAddress(this.#address).host;
    if (isThrough) this.#hasPunched = true;
    else if (this.#failedHosts.size < FAILED_HOSTS) this.#failedHosts.add(isShared ? id : host);
  }
}
