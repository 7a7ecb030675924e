import { status } from "@grpc/grpc-js";
import type { DenyList } from "../../proto/generated/halocast/v1/session.ts";
import { Refusal } from "../../common/identity/refusal.ts";
import type { Credential } from "../../common/model/credential.ts";

/** One deny list, made quick to look up. */
export class Denials {
  readonly #revoked: ReadonlySet<string>;
  readonly #blacklisted: ReadonlySet<string>;

  constructor({ revoked, blacklisted }: Pick<DenyList, "revoked" | "blacklisted">) {
    this.#revoked = new Set(revoked);
    this.#blacklisted = new Set(blacklisted);
  }

  isRevoked(id: string): boolean {
    return this.#revoked.has(id);
  }

  /** Why the list shuts a peer out, if it does. Cloud pods are never revoked by name, which an edit could mistype. */
  denialOf({ id, role, invitation }: Credential): Refusal | undefined {
    if (this.#revoked.has(invitation))
      return new Refusal(status.UNAUTHENTICATED, `the invitation ${invitation} is revoked`);
    if (role !== "edge") return undefined;
    if (this.#revoked.has(id)) return new Refusal(status.UNAUTHENTICATED, `${id} is revoked`);
    return this.#blacklisted.has(id) ? new Refusal(status.PERMISSION_DENIED, `${id} is blacklisted`) : undefined;
  }
}
