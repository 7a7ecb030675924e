// A route tells a gateway which pod a connection is for. It is the pod's address in the cluster, sealed with the key that
// the cloud pods share. So a gateway needs no table, leads only where a source or the operator has said, and shows no
// inner address to the internet. The seal is a synthetic IV (Rogaway and Shrimpton, 2006): the MAC of the address is also
// the nonce that encrypts it, so one address always has the same route.
import { createCipheriv, createHmac, timingSafeEqual } from "node:crypto";

/** What precedes a route in a ClientHello's list of ALPN protocols. */
export const ROUTE_MARK = "route/";

const TAG_BYTES = 16;

/** The address at which an outside edge reaches the pod at `inner`. `gateway` and `inner` are each a host:port. */
export function throughGateway(gateway: string, inner: string, key: string): string {
  const text = Buffer.from(inner);
  const tag = tagOf(text, key);
  return `${gateway}/${Buffer.concat([tag, crypt(text, tag, key)]).toString("base64url")}`;
}

/** The inner address in a route, or nothing if the route was not sealed with this key. */
export function openRoute(route: string, key: string): string | undefined {
  const sealed = Buffer.from(route, "base64url");
  if (sealed.length <= TAG_BYTES) return undefined;
  const tag = sealed.subarray(0, TAG_BYTES);
  const text = crypt(sealed.subarray(TAG_BYTES), tag, key);
  return timingSafeEqual(tag, tagOf(text, key)) ? text.toString() : undefined;
}

/** The key with which a gateway vouches for a connection's origin. */
export function originKeyOf(key: string): Buffer {
  return subkey(key, "origin");
}

function tagOf(text: Buffer, key: string): Buffer {
  return createHmac("sha256", subkey(key, "route tag")).update(text).digest().subarray(0, TAG_BYTES);
}

/** Encrypts or decrypts, which in counter mode are the same. */
function crypt(bytes: Buffer, tag: Buffer, key: string): Buffer {
  return createCipheriv("aes-256-ctr", subkey(key, "route cipher"), tag).update(bytes);
}

function subkey(key: string, purpose: string): Buffer {
  return createHmac("sha256", key).update(purpose).digest();
}
