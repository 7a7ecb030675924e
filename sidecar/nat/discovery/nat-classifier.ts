import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import { TESTED_NATS, type TestedNat } from "../../../common/model/reachability.ts";

/** The hosts to which punches must fail before the NAT is blamed. One failure may be the other end's fault. */
const FAILED_HOSTS = 3;

/** Decides an edge's kind of NAT from its tests and its punches. It starts afresh at a new public address. */
export class NatClassifier {
  #address = "";
  #tests: TestedNat[] = [];
  #hasPunched = false;
  readonly #failedHosts = new Set<string>();

  /**
   * The more open result of the last two tests, because a test that runs out of time errs towards symmetric. A NAT that
   * binds like a cone and yet lets no punch through counts as symmetric.
   */
  get nat(): TestedNat {
    const nat = TESTED_NATS.find((one) => this.#tests.includes(one)) ?? "symmetric";
    return nat === "cone" && !this.#hasPunched && this.#failedHosts.size >= FAILED_HOSTS ? "symmetric" : nat;
  }

  onTest(address: string, nat: TestedNat): void {
    if (address !== this.#address) {
      this.#address = address;
      this.#tests = [];
      this.#hasPunched = false;
      this.#failedHosts.clear();
    }
    this.#tests = [...this.#tests.slice(-1), nat];
  }

  /**
   * Counts a punch that both ends took part in. Peers at this edge's own address count one by one, since a carrier
   * hides many routers there.
   */
  onPunch({ id, address }: Pick<Contact, "id" | "address">, isThrough: boolean): void {
    const { host } = splitAddress(address);
    const isShared = this.#address !== "" && host === splitAddress(this.#address).host;
    if (isThrough) this.#hasPunched = true;
    else if (this.#failedHosts.size < FAILED_HOSTS) this.#failedHosts.add(isShared ? id : host);
  }
}
