import { shuffled, type Random } from "../../../../common/base/random.ts";
import { Census } from "./census.ts";
import { linkAngel, linkPagesToSource, linkSource, linkUnreached, rescue } from "./cloud-links.ts";
import { fillSenders, takeReceivers } from "./edge-links.ts";
import type { LinkGraph } from "./link-graph.ts";
import type { Member } from "./member.ts";
import { divideSites } from "./site-shares.ts";

/** The most members whose links one round reviews, so that no crowd blocks the registrar for long. */
const ROUND_MEMBERS = 250;
/** The settled members that each round reviews, in turn. */
const SWEPT_MEMBERS = 50;

/** Decides who sends to whom. It never decides which piece: the senders do that, from what they see at the moment. */
export class Choreography {
  readonly #graph: LinkGraph;
  readonly #random: Random;
  /** The members that are new, have changed, or have lost a link, the longest waiting first. */
  readonly #unsettled = new Set<Member>();
  #sweepIndex = 0;

  constructor(graph: LinkGraph, random: Random) {
    this.#graph = graph;
    this.#random = random;
  }

  get hasWork(): boolean {
    return this.#unsettled.size > 0;
  }

  /** Drops the links that a member can no longer use, and has the next round review it. */
  review(member: Member): void {
    const isTaking = member.role === "edge" ? member.isReceiving : !member.heartbeat.isPaused;
    if (!isTaking) this.#graph.unlinkSenders(member, ({ role }) => member.awaitsRelease && role === "edge");
    // A sender reports less often while all its receivers only wait for the release.
    if (member.isTogether) for (const sender of member.senders.keys()) this.#graph.changed.add(sender);
    // An angel keeps its links while the operator allows it no upload, since that may change within a second.
    if (member.role === "angel" ? member.isBarred : !member.canSend) this.#dropReceivers(member);
    this.#unsettled.add(member);
  }

  remove(member: Member): void {
    this.#graph.unlinkSenders(member);
    this.#dropReceivers(member);
    this.#unsettled.delete(member);
    this.#graph.changed.delete(member);
  }

  /** Returns whether any edge is receiving. */
  plan(members: Iterable<Member>, mostPages: number, nowMs: number): boolean {
    const census = new Census(members);
    const planning = { census, graph: this.#graph, random: this.#random };
    divideSites(census, this.#graph);
    const due = [...shuffled(this.#takeDue(census), this.#random)].filter(({ role }) => role === "edge");
    for (const edge of due) if (edge.isReceiving || edge.awaitsRelease) fillSenders(edge, planning);
    for (const edge of due) if (edge.canSend) takeReceivers(edge, planning);
    // The source's places go to the best of all edges, so they are not given away while a crowd is being linked.
    if (!this.hasWork || census.source?.receivers.size === 0) linkSource(planning);
    if (!this.hasWork) linkUnreached(planning);
    linkPagesToSource(planning, mostPages);
    for (const angel of census.angels) linkAngel(angel, planning);
    for (const edge of census.receiving) rescue(edge, planning, nowMs);
    return census.receiving.length > 0;
  }

  #takeDue({ edges }: Census): Set<Member> {
    const due = new Set<Member>();
    for (const member of this.#unsettled) {
      if (due.size >= ROUND_MEMBERS) break;
      this.#unsettled.delete(member);
      due.add(member);
    }
    for (let count = Math.min(SWEPT_MEMBERS, edges.length); count > 0; count--)
      due.add(edges[this.#sweepIndex++ % edges.length] as Member);
    return due;
  }

  #dropReceivers(sender: Member): void {
    for (const receiver of sender.receivers) this.#unsettled.add(receiver);
    this.#graph.unlinkReceivers(sender);
  }
}
