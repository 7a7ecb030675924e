import type { JWTPayload } from "jose";
import { decodeJwt } from "jose/jwt/decode";
import { unwrapped } from "../common/identity/invitation.ts";

/** Cleans up a pasted token, and reads its claims without verifying them. Only a JWT has claims. */
export function readPasted(text: string): { token: string; claims: JWTPayload | undefined } {
  // PowerShell saves output as UTF-16, whose byte-order mark reaches us as two replacement characters.
  const token = unwrapped(text.replace(/^\uFFFD+/, ""));
  try {
    return { token, claims: decodeJwt(token) };
  } catch {
    return { token, claims: undefined };
  }
}
