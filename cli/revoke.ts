import type { JWTPayload } from "jose";
import { named } from "../common/base/wording.ts";
import { REVOCABLE } from "../operator/api/security.ts";
import { partsOf } from "../operator/roster/format.ts";
import { ClusterClient } from "./cluster-client.ts";
import { readPasted } from "./pasted-token.ts";
import { readEdges, rosterSourceOf, type RosterFlags } from "./roster-source.ts";

/** Matches an id that `halocast token` or the operator has issued, or the full name of an outside edge. */
const ISSUED_ID = /^(?:(?:.+@)?t[\da-f]{12}|(?:edges|cloud|gateway|playback|pool)-\d+)$/;

export interface Revocable {
  readonly id: string;
  /** The token's claims, if the id was read from a token. An invitation's `aud` is its channel. */
  readonly claims?: JWTPayload | undefined;
}

/** Reads the argument of `--revoke`: an id, an edge's name, or a whole token. No error repeats the argument. */
export function revocableIn(text: string): Revocable {
  const { claims } = readPasted(text);
  const id = claims ? claims.jti : text.trim();
  if (typeof id === "string" && REVOCABLE.test(id)) return { id, claims };
  throw new Error("--revoke takes a token's id, a whole token that has one, or an edge's name.");
}

/**
 * Completes an outside edge's short name from the roster, since the registrar refuses only the full one. A user who cannot read
 * the roster may still revoke, so the name then stays as it is.
 */
export async function withFullName(
  revocable: Revocable,
  owner: string | undefined,
  flags: RosterFlags,
): Promise<Revocable> {
  if (revocable.claims || ISSUED_ID.test(revocable.id)) return revocable;
  const { edges } = await rosterSourceOf(owner, flags)
    .then((source) => readEdges(source, Date.now()))
    .catch(() => ({ edges: [] }));
  const ids = edges.map(({ id }) => id).filter((id) => partsOf(id).name === revocable.id);
  if (ids.includes(revocable.id)) return revocable;
  if (ids.length > 1) throw new Error(`several edges are called ${revocable.id}. Give one in full: ${named(ids)}.`);
  return { id: ids[0] ?? revocable.id };
}

/** Revokes an id. It fails unless the operator has put the revocation in force, since the user relies on that. */
export async function revoke(client: ClusterClient, { id, claims }: Revocable): Promise<void> {
  const resource = await client.resource();
  const { name } = resource.metadata;
  if (ISSUED_ID.test(id) && typeof claims?.aud === "string" && claims.aud !== name)
    throw new Error(`this token is for the ${claims.isPool ? "pool" : "channel"} ${claims.aud}, not ${name}.`);
  const isNew = await client.revoke(id);
  const whyNotInForce = await client.whyNotInForce();
  if (whyNotInForce) throw new Error(`${id} is in spec.security.revoked, but is not refused yet: ${whyNotInForce}`);
  console.error(
    isNew
      ? `${id} is revoked. If you keep the manifest in git, add it to spec.security.revoked there too.`
      : `${id} was revoked already.`,
  );
  const pool = resource.kind === "StreamChannel" ? resource.spec.edge.pool : undefined;
  if (pool !== undefined)
    console.error(
      `Only ${name} refuses it. To shut an edge or an invitation out of every channel, name the pool, ${pool}.`,
    );
  if (!claims && !ISSUED_ID.test(id))
    console.error(`That stops only a pod or a portal's token of that name. An outside edge's name is like ${id}@ID.`);
}
