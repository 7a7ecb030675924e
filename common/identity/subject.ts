import { X509Certificate } from "node:crypto";
import type { PeerCertificate } from "node:tls";
import { LruMap } from "../base/lru-map.ts";
import type { Credential } from "../model/credential.ts";
import { fingerprintOf } from "./keys.ts";

/** What an authority writes into a certificate, as a URI. The rest of a credential is in its standard fields. */
export type Subject = Omit<Credential, "key" | "generation" | "expiresAtMs">;

/** Credentials by certificate fingerprint. Every call needs one, and parsing takes longer than the rest of the call. */
const known = new LruMap<Credential | undefined>(16_384);

export function authorityName(generation: number): string {
  return `halocast authority ${generation}`;
}

/** The generation in an authority's distinguished name, or undefined for any other name. */
export function generationIn(name: string): number | undefined {
  const [, digits] = /^CN=halocast authority (\d+)$/.exec(name) ?? [];
  return digits === undefined ? undefined : Number(digits);
}

export function uriOf(subject: Subject): string {
  const { role, id, invitation, maxUses, invitedUntilMs, restartableUntilMs, zone, uploadBps } = subject;
  const query = new URLSearchParams({
    invitation,
    seats: `${maxUses}`,
    until: `${invitedUntilMs}`,
    zone,
    upload: `${uploadBps ?? ""}`,
    ...(restartableUntilMs && { restart: `${restartableUntilMs}` }),
  });
  if (subject.isUploadAuto) query.set("auto", "1");
  return `halocast:/${role}/${encodeURIComponent(id)}?${query.toString()}`;
}

/**
 * Reads a certificate whose chain has been verified. The generation is its issuer's name, which only the root can give,
 * so a stolen authority cannot pass for a later one. Node gives an empty object where there is no certificate.
 */
export function credentialOf({
  raw,
  fingerprint256,
}: Partial<Pick<PeerCertificate, "raw" | "fingerprint256">>): Credential | undefined {
  if (!raw || !fingerprint256) return undefined;
  if (!known.has(fingerprint256)) known.set(fingerprint256, read(new X509Certificate(raw)));
  return known.get(fingerprint256);
}

function read({ subjectAltName, issuer, publicKey, validTo }: X509Certificate): Credential | undefined {
  const [, role, id, search] = /^URI:halocast:\/(\w+)\/([\w.%-]+)\?(\S+)$/.exec(subjectAltName ?? "") ?? [];
  const generation = generationIn(issuer);
  if (!role || !id || generation === undefined) return undefined;
  const query = new URLSearchParams(search);
  return {
    id: id.replaceAll("%40", "@"),
    role: role as Credential["role"],
    key: fingerprintOf(publicKey.export({ type: "spki", format: "der" })),
    invitation: query.get("invitation") ?? "",
    maxUses: Number(query.get("seats")),
    invitedUntilMs: Number(query.get("until")),
    ...(query.has("restart") && { restartableUntilMs: Number(query.get("restart")) }),
    zone: query.get("zone") ?? "",
    ...(query.has("auto") && { isUploadAuto: true }),
    uploadBps: query.get("upload") ? Number(query.get("upload")) : undefined,
    generation,
    expiresAtMs: Date.parse(validTo),
  };
}
