// A gateway forwards connections to the cloud pods, and a standby source to the active one. The pod must still see where
// each came from, since it tells an outside edge's NAT by that, and limits each address. So the forwarder puts the origin
// before the first bytes, as in HAProxy's PROXY protocol, with an HMAC tag so that no other caller can claim an address.

import { createHmac, timingSafeEqual } from "node:crypto";
import type { Socket } from "node:net";

export interface RemoteEnd {
  readonly remoteAddress: string;
  readonly remotePort: number;
}

/** The first byte is not one that a TLS record can begin with. */
const PREFIX = "\0FORWARDED ";
const LONGEST_HEADER = 160;

/** The origins of forwarded connections, by the ends that those really have. */
const origins = new Map<string, RemoteEnd>();
const keys = new WeakMap<Socket, string>();

export function headerFor({ remoteAddress = "", remotePort = 0 }: Socket, key: Uint8Array): Buffer {
  return Buffer.from(`${PREFIX}${remoteAddress} ${remotePort} ${tagOf(remoteAddress, String(remotePort), key)}\n`);
}

export function hasHeader(first: Buffer): boolean {
  return first[0] === 0 && first.toString("latin1", 0, PREFIX.length) === PREFIX;
}

/** Reads a header, and returns the origin with the bytes after it. Returns nothing if its tag is wrong. */
export function readHeader(first: Buffer, key: Uint8Array): { origin: RemoteEnd; rest: Buffer } | undefined {
  const end = first.subarray(0, LONGEST_HEADER).indexOf("\n");
  const [remoteAddress = "", port = "", tag = ""] = first.toString("latin1", PREFIX.length, end).split(" ");
  const [given, wanted] = [Buffer.from(tag), Buffer.from(tagOf(remoteAddress, port, key))];
  if (end < 0 || given.length !== wanted.length || !timingSafeEqual(given, wanted)) return undefined;
  return { origin: { remoteAddress, remotePort: Number(port) }, rest: first.subarray(end + 1) };
}

/** Makes a forwarded connection give its origin as its remote end. One that has an origin already is closed. */
export function setOrigin(socket: Socket, origin: RemoteEnd): void {
  if (keys.has(socket)) return void socket.destroy();
  const key = endsOf(socket);
  origins.set(key, origin);
  keys.set(socket, key);
  socket.once("close", () => takeOrigin(socket));
  override(socket, origin);
}

/** Forgets a forwarded connection's origin, and returns it. */
export function takeOrigin(socket: Socket): RemoteEnd | undefined {
  const key = keys.get(socket) ?? "";
  const origin = origins.get(key);
  origins.delete(key);
  return origin;
}

/** Gives a TLS socket the origin of the connection that it wraps, if that was forwarded. */
export function inheritOrigin(socket: Socket): void {
  const origin = origins.size > 0 && origins.get(endsOf(socket));
  if (origin) override(socket, origin);
}

function override(socket: Socket, { remoteAddress, remotePort }: RemoteEnd): void {
  Object.defineProperties(socket, { remoteAddress: { value: remoteAddress }, remotePort: { value: remotePort } });
}

function endsOf({ remoteAddress, remotePort, localPort }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localPort}`;
}

function tagOf(address: string, port: string, key: Uint8Array): string {
  return createHmac("sha256", key).update(`${address} ${port}`).digest("base64url");
}
