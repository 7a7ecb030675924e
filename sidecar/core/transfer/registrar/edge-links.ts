// The links among edges: a random graph in which every edge has a few senders, and receivers in proportion to its upload.
import { pick, type Random } from "../../../../common/base/random.ts";
import { WHOLE_SHARE } from "../limits.ts";
import type { Census } from "./census.ts";
import type { LinkGraph } from "./link-graph.ts";
import type { LinkKind, Member } from "./member.ts";

/** The senders of an edge, among the other edges of the swarm or of its site. */
const SENDERS = 8;
/** The senders from outside a site, for an edge that brings in only a share. */
const SHARE_SENDERS = 4;
/**
 * A new sender is the least loaded of this many that are drawn. With many more, the edges that join in one round would
 * choose only each other, since they have no receivers yet, and would form a graph of their own.
 */
const CHOICES = 3;
/** The most draws for one sender. */
const DRAWS = 36;
/** A link moves only to a sender that is this much less loaded, so that the graph comes to rest. */
const MOVE_RATIO = 1.3;

export interface Planning {
  readonly census: Census;
  readonly graph: LinkGraph;
  readonly random: Random;
}

/** Gives a receiving edge the senders that it lacks. */
export function fillSenders(edge: Member, planning: Planning): void {
  const { census, graph, random } = planning;
  const site = census.sites.get(edge.site) ?? [];
  if (site.length > 1) fill(edge, "site", Math.min(SENDERS, site.length - 1), () => pick(site, random), graph);
  if (edge.share === 0) for (const sender of edge.sendersOf("swarm")) graph.unlink(sender, edge);
  else
    fill(edge, "swarm", edge.share === WHOLE_SHARE ? SENDERS : SHARE_SENDERS, census.sendersFor(edge, random), graph);
}

/** Links up to `count` senders of one kind to a receiver. */
export function fill(
  receiver: Member,
  kind: LinkKind,
  count: number,
  draw: () => Member | undefined,
  graph: LinkGraph,
): void {
  for (let linked = receiver.sendersOf(kind).length; linked < count; linked++) {
    let best: Member | undefined;
    for (let draws = 0; draws < (best ? CHOICES : DRAWS); draws++) {
      const sender = draw();
      if (!sender || !graph.allows(sender, receiver) || (kind === "swarm" && kindOf(sender, receiver) !== kind))
        continue;
      if (!best || loadOf(sender, 1) < loadOf(best, 1)) best = sender;
    }
    if (!best) return;
    graph.link(best, receiver, kind);
  }
}

/**
 * Moves links from more loaded senders to this one. That puts a newcomer's upload to use at once, and keeps the graph
 * random, with short paths, in whatever order the edges join.
 */
export function takeReceivers(sender: Member, { census, graph, random }: Planning): void {
  const site = census.sites.get(sender.site);
  for (let failures = 0; failures < 4;) {
    const edge = pick(site && random() < 0.5 ? site : census.receiving, random);
    const rivals = edge && graph.allows(sender, edge) ? edge.sendersOf(kindOf(sender, edge)) : [];
    const busiest = rivals.reduce<Member | undefined>((a, b) => (a && loadOf(a, 0) >= loadOf(b, 0) ? a : b), undefined);
    if (edge && busiest && busiest.receivers.size > 1 && loadOf(busiest, 0) > MOVE_RATIO * loadOf(sender, 1)) {
      graph.unlink(busiest, edge);
      graph.link(sender, edge, kindOf(sender, edge));
    } else failures++;
  }
}

function kindOf(sender: Member, receiver: Member): LinkKind {
  return receiver.site && sender.site === receiver.site ? "site" : "swarm";
}

function loadOf(sender: Member, furtherReceivers: number): number {
  return (sender.receivers.size + furtherReceivers) / sender.uploadBps;
}
