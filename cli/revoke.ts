import type { JWTPayload } from "jose";
import { REVOCABLE } from "../operator/api/security.ts";
import { ClusterClient } from "./cluster-client.ts";
import { readPasted } from "./pasted-token.ts";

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

/** Revokes an id. It fails unless the operator has put the revocation in force, since the user relies on that. */
export async function revoke(client: ClusterClient, { id, claims }: Revocable): Promise<void> {
  const { name } = (await client.resource()).metadata;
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
  if (!claims && !ISSUED_ID.test(id))
    console.error(`That stops only a pod or a portal's token of that name. An outside edge's name is like ${id}@ID.`);
}
