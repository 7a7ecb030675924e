// A pool's root outlasts the pool, and so do its invitations. A pool that is made again therefore inherits the
// revocations of the deleted one, which its manifest may never have had.
import { counted, named } from "../../common/base/wording.ts";
import { MAX_REVOKED } from "../../common/model/channel-limits.ts";
import type { ChannelEvent } from "../api/events.ts";
import type { Pool } from "../api/pool.ts";

export interface Inheritance {
  /** The pool as it runs: its `security.revoked` has the inherited ids too. */
  readonly pool: Pool;
  /** The ids that are refused although the spec does not list them. */
  readonly inherited: readonly string[];
  readonly events: ChannelEvent[];
}

/**
 * Adds inherited revocations to a pool's own. An id that the spec lists is no longer inherited, so removing it from the
 * spec ends its revocation. If both do not fit in one list, the oldest inherited ids are dropped, with a warning.
 */
export function inherit(pool: Pool, earlier: readonly string[] = []): Inheritance {
  const { security } = pool.spec;
  const own = new Set(security.revoked);
  const inherited = earlier.filter((id) => !own.has(id));
  if (inherited.length === 0) return { pool, inherited, events: [] };
  const dropped = inherited.splice(0, Math.max(0, own.size + inherited.length - MAX_REVOKED));
  const message = `A pool refuses at most ${MAX_REVOKED} ids, so it now accepts ${counted(dropped.length, "id")} that a deleted pool of this name had revoked: ${named(dropped)}. Make room in spec.security.revoked, and add those that have not expired.`;
  return {
    pool: { ...pool, spec: { ...pool.spec, security: { ...security, revoked: [...inherited, ...own] } } },
    inherited,
    events: dropped.length > 0 ? [{ type: "Warning", reason: "RevocationsDropped", message }] : [],
  };
}
