import type { Random } from "../../../../common/base/random.ts";
import { canLink, reachOf } from "../../../../common/model/reachability.ts";
import type { Member } from "./member.ts";

/** The members by what they can do, at one moment. Each round of planning takes one, in linear time. */
export class Census {
  readonly source: Member | undefined;
  readonly angels: Member[] = [];
  readonly edges: Member[] = [];
  readonly receiving: Member[] = [];
  /** The edges that can send, and those of them that have everything. */
  readonly sending: Member[] = [];
  readonly seeds: Member[] = [];
  readonly sites = new Map<string, Member[]>();
  /** The rate at which every edge could receive, by the uploads alone. */
  readonly rateBps: number;
  readonly #sendingByReach: Member[][];

  constructor(members: Iterable<Member>) {
    let uploadBps = 0;
    for (const member of members) {
      if (member.canSend) uploadBps += member.uploadBps;
      if (member.role === "source") this.source = member;
      else if (member.role === "angel") this.angels.push(member);
      else this.#addEdge(member);
    }
    this.#sendingByReach = byReach(this.sending);
    this.rateBps = Math.min(this.source?.uploadBps || Infinity, uploadBps / Math.max(1, this.receiving.length));
  }

  /** Returns a function that draws from the sending edges that this member can link to beyond its LAN. */
  sendersFor({ record }: Member, random: Random): () => Member | undefined {
    const position = { ...record.attributes, lan: "\n" };
    const groups = this.#sendingByReach.filter(([first]) => first && canLink(position, first.record.attributes));
    const total = groups.reduce((sum, group) => sum + group.length, 0);
    return () => {
      let index = Math.floor(random() * total);
      for (const group of groups) {
        if (index < group.length) return group[index];
        index -= group.length;
      }
      return undefined;
    };
  }

  #addEdge(edge: Member): void {
    this.edges.push(edge);
    if (edge.isReceiving) this.receiving.push(edge);
    if (edge.canSend) this.sending.push(edge);
    if (edge.canSend && edge.isComplete) this.seeds.push(edge);
    if (edge.site) addTo(this.sites, edge.site, edge);
  }
}

/** Groups members that can link to the same others. */
export function byReach(members: readonly Member[]): Member[][] {
  const groups = new Map<string, Member[]>();
  for (const member of members) addTo(groups, reachOf(member.record.attributes), member);
  return [...groups.values()];
}

function addTo(groups: Map<string, Member[]>, key: string, member: Member): void {
  const group = groups.get(key);
  if (group) group.push(member);
  else groups.set(key, [member]);
}
