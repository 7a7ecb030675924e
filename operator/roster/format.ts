// The stored form of a roster. docs/guides/fleet.md describes it.
import { z } from "zod";
import { EDGE_STATES, GONE_STATES } from "../../common/model/roster.ts";
import { decodeVersioned, encodeVersioned } from "../storage/versioned.ts";

/** The name of the file, and of the ConfigMap's key. */
export const ROSTER_FILE = "roster.json.gz";

/** A time in milliseconds since 1970. */
export const storedTime = z.number().min(0).max(8e15);

const playSchema = z.object({
  /** Empty in a channel's own roster. */
  channel: z.string(),
  picture: z.enum(["playing", "none", "no_input"]),
});

const edgeSchema = z.object({
  id: z.string(),
  state: z.enum(EDGE_STATES),
  /** When the edge came into that state. For an edge without a session, it is when the edge was last heard from. */
  sinceMs: storedTime,
  firstSeenMs: storedTime,
  zone: z.string(),
  node: z.string(),
  address: z.string(),
  version: z.string(),
  nat: z.string(),
  uploadBps: z.number(),
  /** When the edge needs a new invitation. Absent if it never does. */
  invitedUntilMs: storedTime.optional(),
  plays: z.array(playSchema),
  /** The percentage of blocks on time in about the last minute. */
  continuity: z.number().optional(),
});

const rosterSchema = z.object({
  /** When the registrar had last answered, at the time of writing. */
  heardAtMs: storedTime,
  /** Whether the registrar had stopped answering, so that nothing is known of the edges that had not gone. */
  isSilent: z.boolean(),
  edges: z.array(edgeSchema),
});

export type ListedEdge = z.output<typeof edgeSchema>;
export type StoredRoster = z.output<typeof rosterSchema>;

const FORMAT = { version: 1, schema: rosterSchema, maxJsonBytes: 48 * 2 ** 20 };

export function encodeRoster(roster: StoredRoster): Buffer {
  return encodeVersioned(FORMAT, roster);
}

export function decodeRoster(bytes: Uint8Array): StoredRoster | "damaged" | "newer" {
  return decodeVersioned(FORMAT, bytes);
}

export function isGone({ state }: Pick<ListedEdge, "state">): boolean {
  return (GONE_STATES as readonly string[]).includes(state);
}

export function isConnected({ state }: Pick<ListedEdge, "state">): boolean {
  return state === "online" || state === "stalled";
}

/** An edge's own name, and the id of its invitation. A pod of the cluster has no such id. */
export function partsOf(id: string): { name: string; invitation: string | undefined } {
  const [name = "", invitation] = id.split("@");
  return { name, invitation };
}

export function siteOf({ zone, node }: ListedEdge): string {
  return zone || node;
}

/** The edges, as far as they can be known when the registrar was last heard at this time and has been silent since. */
export function unconfirmed(edges: readonly ListedEdge[], heardAtMs: number): ListedEdge[] {
  return edges.map((edge) => (isConnected(edge) ? { ...edge, state: "unknown", sinceMs: heardAtMs } : edge));
}
