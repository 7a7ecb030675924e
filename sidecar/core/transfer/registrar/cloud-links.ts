// The links of the source and of the angels, and those that rescue an edge.
import { pick, sampleOf, shuffled } from "../../../../common/base/random.ts";
import { PIECE_BYTES } from "../../../../common/model/file-limits.ts";
import { MAX_RECEIVERS } from "../limits.ts";
import { byReach } from "./census.ts";
import { fill, type Planning } from "./edge-links.ts";
import type { Member } from "./member.ts";

/** The edges that the source feeds. A faster source feeds more. */
const SOURCE_RECEIVERS = { least: 16, most: 48 };
/** The most angels that the source feeds, and that feed one edge. */
const SOURCE_ANGELS = 16;
const EDGE_ANGELS = 8;
/** An angel feeds only as many edges as it can send one piece to in this time, since later ones would take it from others. */
const ANGEL_ROUND = { ms: 2000, least: 16 };
const ANGEL_SENDERS = 8;
/** An edge that lacks what others have, and has gained nothing for this long, is given a sender that has more. */
const STUCK_MS = 5000;
const MOST_RESCUES = 2;

/** The source feeds the edges with the most upload, and some of every NAT class, until other edges can do its work. */
export function linkSource({ census, graph, random }: Planning): void {
  const { source, receiving, seeds, rateBps } = census;
  if (!source?.canSend) return;
  const isNeeded = seeds.length < receiving.length;
  const wanted = Math.min(SOURCE_RECEIVERS.most, Math.max(SOURCE_RECEIVERS.least, (4 * source.uploadBps) / rateBps));
  const takes = (edge: Member): boolean =>
    graph.allows(source, edge) && (isNeeded || ![...edge.senders.keys()].some(({ isComplete }) => isComplete));
  for (const group of byReach(receiving)) {
    const fed = group.filter((edge) => edge.senders.has(source)).length;
    const lacking = Math.max(2, Math.ceil((wanted * group.length) / receiving.length)) - fed;
    if (lacking <= 0) continue;
    const candidates = sampleOf(group, 8 * lacking, random).filter(takes);
    for (const edge of candidates.sort((a, b) => b.uploadBps - a.uploadBps).slice(0, lacking))
      if (graph.allows(source, edge)) graph.link(source, edge, "feed");
  }
}

/** The source feeds the edges that no other can reach, as its places become free. */
export function linkUnreached({ census: { source, receiving }, graph }: Planning): void {
  if (!source) return;
  for (const edge of receiving)
    if (edge.senders.size === 0 && source.receivers.size < SOURCE_RECEIVERS.most && graph.allows(source, edge))
      graph.link(source, edge, "feed");
}

/** A source that has lost its spool gets the pages back from the edges that have the most. */
export function linkPagesToSource({ census, graph, random }: Planning, mostPages: number): void {
  const { source, sending } = census;
  if (!source) return;
  if (source.heartbeat.pages >= mostPages) return graph.unlinkSenders(source);
  const ahead = sending.filter(({ heartbeat }) => heartbeat.pages > source.heartbeat.pages);
  for (const sender of source.senders.keys()) if (!ahead.includes(sender)) graph.unlink(sender, source);
  fill(source, "feed", 3, () => pick(ahead, random), graph);
}

/** An angel feeds as many edges as it may, since it downloads a piece once however many it forwards it to. */
export function linkAngel(angel: Member, { census, graph, random }: Planning): void {
  const { source, receiving, angels, edges } = census;
  if (receiving.length < 2 || angel.isBarred) return graph.unlinkSenders(angel);
  const promptly = Math.max(ANGEL_ROUND.least, Math.floor((angel.uploadBps * ANGEL_ROUND.ms) / 8000 / PIECE_BYTES));
  const wanted = Math.min(
    MAX_RECEIVERS,
    promptly,
    receiving.length,
    Math.ceil((EDGE_ANGELS * receiving.length) / angels.length),
  );
  if (angel.receivers.size < wanted) {
    const angelsOf = (edge: Member): number => edge.sendersOf("feed").filter(({ role }) => role === "angel").length;
    const candidates = [...shuffled(sampleOf(receiving, 4 * wanted, random), random)]
      .filter((edge) => graph.allows(angel, edge) && (edge.share !== 0 || edge.isSiteShort))
      .map((edge) => ({ edge, angels: angelsOf(edge) }))
      .filter((candidate) => candidate.angels < 2 * EDGE_ANGELS)
      .sort((a, b) => a.angels - b.angels);
    for (const { edge } of candidates.slice(0, wanted - angel.receivers.size)) graph.link(angel, edge, "feed");
  }
  const fedAngels = angels.filter((each) => source && each.senders.has(source)).length;
  if (source && fedAngels < SOURCE_ANGELS && graph.allows(source, angel)) graph.link(source, angel, "feed");
  // An angel that feeds every edge can use only the source's new pieces. Any other needs more than the source can give.
  if (angel.receivers.size < edges.length || angel.sendersOf("feed").length === 0)
    fill(angel, "swarm", ANGEL_SENDERS, census.sendersFor(angel, random), graph);
}

/**
 * Gives a stuck edge a sender that has more than it, in place of the oldest such sender. This one rule ends every kind of
 * standstill: a graph that has come apart, senders that lie or hold back, and a piece that only the source still has.
 */
export function rescue(edge: Member, { census, graph, random }: Planning, nowMs: number): void {
  if (edge.heardAtMs - edge.progressAtMs < STUCK_MS) return;
  const { heldPieces, pages } = edge.heartbeat;
  const helps = (sender: Member): boolean =>
    (sender.heartbeat.heldPieces > heldPieces || sender.heartbeat.pages > pages) &&
    edge.senders.get(sender) !== "rescue";
  const isUsable = (sender: Member): boolean =>
    helps(sender) && (edge.senders.has(sender) || graph.allows(sender, edge));
  const rescues = edge.sendersOf("rescue");
  const seed = sampleOf(census.seeds, 16, random).find(isUsable);
  const source = census.source && isUsable(census.source) ? census.source : undefined;
  // A seed may be lying, so the source is the second to be tried.
  const sender =
    (rescues.length > 0 ? (source ?? seed) : (seed ?? source)) ?? sampleOf(census.sending, 16, random).find(isUsable);
  edge.progressAtMs = nowMs;
  if (!sender) return;
  const oldest = rescues.find(({ role }) => role !== "source");
  if (oldest && rescues.length >= MOST_RESCUES) graph.unlink(oldest, edge);
  graph.link(sender, edge, "rescue");
}
