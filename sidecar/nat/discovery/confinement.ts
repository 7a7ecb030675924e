import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { dialFrom } from "../../../common/grpc/dial.ts";
import { checkDialable } from "../links/direct.ts";

/** The time limit of a dial, which allows for one lost SYN. */
const DIAL_MS = 2000;
/** The most public edges that one check dials. */
const MAX_DIALLED = 4;

/** Finds out whether a firewall keeps this edge from dialling public edges, as at a site that allows only the gateway. */
export class Confinement {
  #isConfined = false;
  /** Whether a dial has succeeded since the last `doubt`. Failures are then taken to be the other ends'. */
  #hasDialled = false;

  get isConfined(): boolean {
    return this.#isConfined;
  }

  /** Has the next check decide afresh, since the edge may have moved. The last result stands until then. */
  doubt(): void {
    this.#hasDialled = false;
  }

  /** Dials some of these public edges, unless the edge is known to be able to. */
  async check(peers: readonly Contact[]): Promise<void> {
    if (this.#hasDialled || peers.length === 0) return;
    const dials = peers.slice(0, MAX_DIALLED).map(dial);
    await Promise.any(dials).then(
      () => (this.#hasDialled = true),
      () => undefined,
    );
    this.#isConfined = !this.#hasDialled;
  }
}

/** Tries only TCP, which the other end's kernel answers however busy its process is. */
async function dial(peer: Contact): Promise<void> {
  checkDialable(peer);
  (await dialFrom(0, peer.address, AbortSignal.timeout(DIAL_MS))).destroy();
}
