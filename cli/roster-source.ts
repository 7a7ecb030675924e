// Finds the roster of a channel or a pool, in a cluster or beside a manifest.
import { dirname, resolve } from "node:path";
import { decodeRoster, unconfirmed, type ListedEdge } from "../operator/roster/format.ts";
import { rosterFolders } from "../operator/runtimes/local/folder-stores.ts";
import type { RosterStores } from "../operator/storage/stores.ts";
import type { ClusterFlags } from "./cluster-client.ts";
import { ownsEdges, resourceIn } from "./manifest-choice.ts";

/** A roster is out of date when its operator has not confirmed it for three of its periods. */
const STALE_MS = { cluster: 180_000, local: 30_000 };

export interface RosterFlags extends ClusterFlags {
  readonly file?: string;
}

export interface RosterSource {
  /** The name of the pool, or of the channel if it has no pool. */
  readonly name: string;
  readonly stores: RosterStores;
  readonly revoked: readonly string[];
  /** When the operator last wrote the status, which shows that it follows a roster that does not change. */
  readonly observedAtMs?: number | undefined;
  readonly staleMs: number;
}

export async function rosterSourceOf(name: string | undefined, flags: RosterFlags): Promise<RosterSource> {
  if (flags.file !== undefined) return besideManifest(name, flags.file);
  if (!name)
    throw new Error("name a pool or a channel of the cluster, or give -f and the manifest of one under halocast run.");
  const { ClusterClient } = await import("./cluster-client.ts");
  return { ...(await new ClusterClient(name, flags).roster()), staleMs: STALE_MS.cluster };
}

/** Reads the edges. If nobody follows them now, those that were connected are `unknown`, from `silentSinceMs`. */
export async function readEdges(
  { stores: { roster }, observedAtMs = 0, staleMs }: RosterSource,
  nowMs: number,
): Promise<{ edges: ListedEdge[]; silentSinceMs?: number }> {
  const bytes = await roster.read();
  const stored = bytes && decodeRoster(bytes);
  if (stored === "newer") throw new Error(`a later release of Halocast wrote ${roster.name}. Use that release.`);
  if (stored === "damaged")
    throw new Error(`the roster in ${roster.name} is damaged. Restart the operator to rebuild it.`);
  if (!stored) return { edges: [] };
  const confirmedAtMs = stored.isSilent ? stored.heardAtMs : Math.max(stored.heardAtMs, observedAtMs);
  if (!stored.isSilent && nowMs - confirmedAtMs < staleMs) return { edges: stored.edges };
  return { edges: unconfirmed(stored.edges, confirmedAtMs), silentSinceMs: confirmedAtMs };
}

async function besideManifest(name: string | undefined, file: string): Promise<RosterSource> {
  const named = await resourceIn(file, name, ownsEdges);
  const pool = named.kind === "StreamChannel" ? named.spec.edge.pool : undefined;
  const owner = pool === undefined ? named : await resourceIn(file, pool, ownsEdges);
  return {
    name: owner.metadata.name,
    stores: rosterFolders(dirname(resolve(file)), owner.metadata.name),
    revoked: owner.spec.security.revoked ?? [],
    staleMs: STALE_MS.local,
  };
}
