import type { Logger } from "pino";
import { backoffMs } from "../../../common/base/backoff.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { findDefaultRouter } from "./default-router.ts";
import type { Mapper, MappingRequest } from "./mapper.ts";
import { NatPmpMapper, PcpMapper } from "./pcp.ts";
import { UpnpMapper } from "./upnp.ts";

/**
 * The lease is the shortest that RFC 6887 expects a router to give. The mapping of an edge that was killed then soon
 * ends, and one that a router has forgotten is soon made again, without listening for the router's announcements.
 */
const LIFETIME_S = 120;
/** The time that one protocol is given to map a port, and to remove the mapping. */
const ANSWER_MS = { map: 3000, unmap: 1500 };
/** The least time between two rounds of requests (RFC 6887, section 11.2.1). */
const LEAST_GAP_MS = 4000;
const BACKOFF = { firstMs: LEAST_GAP_MS, longestMs: 600_000 };

export interface RouterAccess {
  readonly findRouter: () => Promise<string>;
  /** The protocols, in the order in which they are tried. */
  readonly mappers: readonly Mapper[];
}

/** Keeps one TCP port mapped on the default router, by whichever of PCP, NAT-PMP and UPnP the router speaks. */
export class PortMapping {
  readonly #ownPort: number;
  readonly #log: Logger;
  readonly #onChange: () => void;
  readonly #access: RouterAccess;
  /** The mapping that the router last granted. It is kept after a failure, since the router may still have it. */
  #granted: { mapper: Mapper; request: MappingRequest } | undefined;
  #failures = 0;
  #timer: NodeJS.Timeout | undefined;
  /** Invariant: this is set exactly while a round is under way, and the timer does not run then. */
  #round: Promise<void> | undefined;
  #roundAtMs = -Infinity;
  #isClosed = false;

  constructor(
    ownPort: number,
    log: Logger,
    onChange: () => void,
    access: RouterAccess = {
      findRouter: findDefaultRouter,
      mappers: [new PcpMapper(), new NatPmpMapper(), new UpnpMapper()],
    },
  ) {
    this.#ownPort = ownPort;
    this.#log = log;
    this.#onChange = onChange;
    this.#access = access;
    this.#schedule(0);
  }

  /** The outside port, if the latest round got one. */
  get port(): number | undefined {
    return this.#failures === 0 ? this.#granted?.request.outsidePort : undefined;
  }

  /** Renews the mapping as soon as the router may be asked again. */
  hurry(): void {
    if (!this.#round) this.#schedule(Math.max(0, this.#roundAtMs + LEAST_GAP_MS - performance.now()));
  }

  /** Removes the mapping. If the router does not answer, the mapping ends with its lease. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    await this.#round;
    const granted = this.#granted;
    this.#granted = undefined;
    await granted?.mapper
      .unmap(granted.request, AbortSignal.timeout(ANSWER_MS.unmap))
      .catch((error: unknown) => this.#log.warn({ reason: messageOf(error) }, "cannot remove the port mapping"));
  }

  #schedule(delayMs: number): void {
    clearTimeout(this.#timer);
    if (!this.#isClosed) this.#timer = setTimeout(() => void (this.#round = this.#renew()), delayMs).unref();
  }

  async #renew(): Promise<void> {
    const before = this.port;
    this.#roundAtMs = performance.now();
    let waitMs: number;
    try {
      const lifetimeS = await this.#map(await this.#access.findRouter());
      this.#failures = 0;
      waitMs = Math.max(LEAST_GAP_MS, (1000 * Math.min(lifetimeS, LIFETIME_S)) / 2);
    } catch (error) {
      const remedy = `Switch on PCP, NAT-PMP or UPnP on the router, or forward TCP port ${this.#ownPort} to this machine.`;
      if (this.#failures === 0) this.#log.warn({ reason: messageOf(error), remedy }, "cannot map a port; retrying");
      waitMs = backoffMs(BACKOFF, this.#failures++);
    }
    this.#round = undefined;
    this.#schedule(waitMs);
    if (this.port === before) return;
    if (this.port) this.#log.info({ port: this.port, by: this.#granted?.mapper.name }, "the router has mapped a port");
    this.#onChange();
  }

  /** Tries each protocol, first the one that last worked, and returns the lease's lifetime. */
  async #map(router: string): Promise<number> {
    const { mapper: last, request: known } = this.#granted ?? {};
    const ownPort = this.#ownPort;
    const request = { router, ownPort, outsidePort: known?.outsidePort ?? ownPort, lifetimeS: LIFETIME_S };
    const reasons: string[] = [];
    for (const mapper of new Set([...(last ? [last] : []), ...this.#access.mappers])) {
      if (this.#isClosed) break;
      try {
        const { outsidePort, lifetimeS } = await mapper.map(request, AbortSignal.timeout(ANSWER_MS.map));
        if (outsidePort === 0 || lifetimeS === 0) throw new Error("the lease is empty");
        this.#granted = { mapper, request: { ...request, outsidePort } };
        return lifetimeS;
      } catch (error) {
        reasons.push(`${mapper.name}: ${messageOf(error)}`);
      }
    }
    throw new Error(`the router ${router} gave no mapping (${reasons.join("; ")})`);
  }
}
