import type { JWTPayload } from "jose";
import { decodeJwt } from "jose/jwt/decode";
import { unwrapped } from "../common/identity/invitation.ts";

/** A token as it was printed, and what it says of itself, unchecked. It has no claims unless it is a JWT. */
export function readPasted(text: string): { token: string; claims: JWTPayload | undefined } {
  // PowerShell saves output as UTF-16, whose byte-order mark reaches us as two replacement characters.
  const token = unwrapped(text.replace(/^\uFFFD+/, ""));
  try {
    return { token, claims: decodeJwt(token) };
  } catch {
    return { token, claims: undefined };
  }
}
