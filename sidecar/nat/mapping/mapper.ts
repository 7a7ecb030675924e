/** The TCP port of this machine that a router is asked to map. */
export interface MappingRequest {
  /** The router's IPv4 address. No other host is ever spoken to. */
  readonly router: string;
  readonly ownPort: number;
  /** The outside port to ask for. The router may give another. */
  readonly outsidePort: number;
  readonly lifetimeS: number;
}

export interface Lease {
  readonly outsidePort: number;
  readonly lifetimeS: number;
}

/** One protocol for port mapping. A call throws an error that says why the router did not do as it was asked. */
export interface Mapper {
  readonly name: string;
  /** Makes the mapping, or renews it. */
  map(request: MappingRequest, abort: AbortSignal): Promise<Lease>;
  unmap(request: MappingRequest, abort: AbortSignal): Promise<void>;
}
