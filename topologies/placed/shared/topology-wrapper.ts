import type { HopLimits, Topology } from "../../contract/topology.ts";

/**
 * The base of a topology that wraps another. It passes on only the calls that name no peer, because each wrapper has
 * its own rule for which peers the inner topology knows.
 */
export abstract class TopologyWrapper {
  protected readonly inner: Topology;

  constructor(inner: Topology) {
    this.inner = inner;
  }

  get stripes(): number {
    return this.inner.stripes;
  }

  get handsOver(): boolean {
    return this.inner.handsOver;
  }

  restripe(stripes: number): boolean {
    return this.inner.restripe?.(stripes) ?? false;
  }

  limitHops(limits: HopLimits): void {
    this.inner.limitHops(limits);
  }
}
