import { lookup, promises as dns } from "node:dns";
import { isIP, type LookupFunction } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { LruMap } from "../../../../../common/base/lru-map.ts";
import { scopeOf, SCOPES, type Scope } from "../../../../../common/process/address-scope.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { addressRefusal, scopeOfName, scopeRefusal } from "./reach.ts";

/** The longest wait for a lookup. Where only the proxy can resolve public names, a lookup may hang. */
const LOOKUP_MS = 1500;
const REFRESH_MS = 10_000;
const MAX_NAMES = 256;

/** A DNS lookup that refuses addresses outside a scope. It checks those that are dialled, so rebinding cannot work. */
export function guardedLookup(scope: Scope): LookupFunction {
  return (hostname, options, done) =>
    lookup(hostname, options, (error, found, family) => {
      const addresses = error ? [] : typeof found === "string" ? [found] : found.map(({ address }) => address);
      const refusal = addresses.map((address) => addressRefusal(address, scope)).find(Boolean);
      done(refusal ? new InputError(`${hostname} is ${refusal}.`) : error, found, family);
    });
}

type Resolve = (hostname: string) => Promise<{ address: string }[]>;

interface Known {
  addresses: readonly string[];
  /** When the name's latest lookup ended, or Infinity during a lookup. */
  atMs: number;
  firstLookup?: Promise<unknown>;
}

/**
 * Checks the hosts that a proxy is asked to dial. The source does not see which address the proxy dials, so it looks
 * the name up for itself, and goes by the name alone if the lookup gives nothing.
 */
export class HostChecker {
  readonly #known = new LruMap<Known>(MAX_NAMES);
  readonly #resolve: Resolve;

  constructor(resolve: Resolve = (hostname) => dns.lookup(hostname, { all: true })) {
    this.#resolve = resolve;
  }

  /** Throws if an origin of that scope may not name the host. Returns the host's own scope, at its widest. */
  async admit(hostname: string, origin: Scope): Promise<Scope> {
    const named = scopeOfName(hostname);
    const addresses = isIP(hostname) || named === "forbidden" ? [] : await this.#addressesOf(hostname);
    const scopes = addresses.length > 0 ? addresses.map(scopeOf) : [named];
    const refusal = scopes.map((scope) => scopeRefusal(scope, origin)).find(Boolean);
    if (refusal) throw new InputError(`${hostname} is ${refusal}.`);
    return SCOPES.findLast((scope) => scopes.includes(scope)) ?? "public";
  }

  /** A name's addresses. Only its first lookup is waited for, and later lookups run beside the requests. */
  async #addressesOf(hostname: string): Promise<readonly string[]> {
    const known = this.#known.get(hostname) ?? { addresses: [], atMs: -Infinity };
    this.#known.set(hostname, known);
    if (performance.now() - known.atMs > REFRESH_MS) {
      const refreshed = this.#refresh(hostname, known);
      known.firstLookup ??= Promise.race([refreshed, sleep(LOOKUP_MS, undefined, { ref: false })]);
    }
    await known.firstLookup;
    return known.addresses;
  }

  async #refresh(hostname: string, known: Known): Promise<void> {
    known.atMs = Infinity;
    const found = await this.#resolve(hostname).catch(() => undefined);
    if (found) known.addresses = found.map(({ address }) => address);
    known.atMs = performance.now();
  }
}
