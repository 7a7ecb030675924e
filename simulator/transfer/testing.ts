import type { HostOptions, TransferHost } from "./host.ts";
import { TransferWorld, type WorldOptions } from "./world.ts";

export const MBPS = 1e6;
/** 64 pieces, which take 3.4 s at 10 Mbit/s. */
export const BYTES = 64 * 65_536;

/** A small transfer that has just begun. Each edge has 10 Mbit/s, unless it says otherwise. */
export function worldOf(edges: number | Partial<HostOptions>[], options: Partial<WorldOptions> = {}): TransferWorld {
  const world = new TransferWorld({ seed: 1, bytes: BYTES, sourceUploadBps: 20 * MBPS, ...options });
  for (const edge of typeof edges === "number" ? Array<object>(edges).fill({}) : edges)
    world.addEdge({ uploadBps: 10 * MBPS, ...edge });
  return world;
}

/** Runs until every running edge has everything, and returns whether that took at most this long. */
export function finishesWithin(world: TransferWorld, limitMs: number): boolean {
  return world.runUntil(() => world.isFinished, limitMs);
}

/** The copies of the version that these hosts have received from senders with such ids. */
export function copiesFrom(world: TransferWorld, hosts: TransferHost[], isCounted: (id: string) => boolean): number {
  const counted = hosts.flatMap(({ receivedFrom }) => [...receivedFrom].filter(([id]) => isCounted(id)));
  return counted.reduce((sum, [, bytes]) => sum + bytes, 0) / world.version.bytes;
}
