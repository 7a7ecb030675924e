/** A range of IP addresses. An IPv4 address is held as the IPv6 address that maps it, so one table serves both. */
export interface Network {
  /** The range's first address. */
  readonly first: bigint;
  /** The length of the prefix, out of 128. */
  readonly bits: number;
  /** A text that is the same for every spelling of the range. */
  readonly key: string;
}

const OCTET = /^(?:0|[1-9]\d{0,2})$/;
const IPV4_MAPPED = 0xffffn << 32n;

/** Reads a network in CIDR notation, or one address. Bits beyond the prefix are ignored. */
export function parseNetwork(text: string): Network | undefined {
  const [, host = "", length] = /^([^/]+)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text) ?? [];
  const address = parseAddress(host);
  const bits = length === undefined ? 128 : Number(length) + (host.includes(":") ? 0 : 96);
  if (address === undefined || bits > 128) return undefined;
  const first = firstOf(address, bits);
  return { first, bits, key: `${first.toString(16)}/${bits}` };
}

export function parseAddress(text: string): bigint | undefined {
  if (text.includes(":")) return parseIpv6(text);
  const octets = text.split(".");
  if (octets.length !== 4 || !octets.every((octet) => OCTET.test(octet) && Number(octet) < 256)) return undefined;
  return IPV4_MAPPED | BigInt(octets.reduce((sum, octet) => 256 * sum + Number(octet), 0));
}

/** Maps networks to values, and finds the value for an address by longest-prefix match. */
export class NetworkTable<Value> {
  /** For each prefix length in use, the longest first: the values by their network's first address. */
  readonly #byLength: [number, Map<bigint, Value>][];

  /** Entries whose text is no network are left out. */
  constructor(entries: Iterable<readonly [string, Value]>) {
    const byLength = new Map<number, Map<bigint, Value>>();
    for (const [text, value] of entries) {
      const network = parseNetwork(text);
      if (!network) continue;
      const values = byLength.get(network.bits) ?? new Map<bigint, Value>();
      byLength.set(network.bits, values.set(network.first, value));
    }
    this.#byLength = [...byLength].sort(([a], [b]) => b - a);
  }

  find(host: string): Value | undefined {
    const address = parseAddress(host);
    if (address === undefined) return undefined;
    for (const [bits, values] of this.#byLength) {
      const value = values.get(firstOf(address, bits));
      if (value !== undefined) return value;
    }
    return undefined;
  }
}

function parseIpv6(text: string): bigint | undefined {
  if (!/^[\da-f:.]{2,45}$/i.test(text) || !URL.canParse(`http://[${text}]`)) return undefined;
  // The URL parser gives hexadecimal groups only, with at most one "::" for a run of zeros.
  const halves = new URL(`http://[${text}]`).hostname.slice(1, -1).split("::");
  const [head = [], tail = []] = halves.map((half) => (half ? half.split(":") : []));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return BigInt(`0x${groups.map((group) => group.padStart(4, "0")).join("")}`);
}

function firstOf(address: bigint, bits: number): bigint {
  const hostBits = BigInt(128 - bits);
  return (address >> hostBits) << hostBits;
}
