import type { Member } from "../state/member-table.ts";

/** The store easily serves fewer edges than this share itself, and one edge's report should not raise a condition. */
const LEAST_SHARE_OF_EDGES = 0.05;

/** What is said for each kind of failure that an edge can name. An edge's own text never reaches the status. */
const CAUSES = new Map([
  ["throttled", "it is throttling their requests. Compare its request rate with halocast plan"],
  ["unavailable", "it fails, or answers too slowly for spec.qos.latency"],
  ["unreachable", "they cannot reach it. Check the network between the edges and spec.store.bucket.url"],
  ["denied", "it refuses them. Check that the store may do s3:GetObject, and that no policy shuts out the edges"],
  ["invalid", "it does not answer with the blocks. Their logs say more"],
]);

/** Why edges cannot read the bucket, by the commonest cause. Empty if nearly all can. */
export function readProblem(edges: readonly Pick<Member, "heartbeat">[]): string {
  const kinds = edges.map(({ heartbeat }) => heartbeat?.bucketProblem ?? "").filter((kind) => CAUSES.has(kind));
  if (kinds.length === 0 || kinds.length < LEAST_SHARE_OF_EDGES * edges.length) return "";
  const countOf = (kind: string): number => kinds.filter((one) => one === kind).length;
  const [commonest = ""] = [...CAUSES.keys()].sort((a, b) => countOf(b) - countOf(a));
  const who = `${kinds.length} of ${edges.length} edges cannot read the bucket`;
  return `${who}: ${CAUSES.get(commonest)}. Meanwhile the store sends them the blocks itself.`;
}
