import { canLink } from "../../../../common/model/reachability.ts";
import { slotsIn } from "../../../../common/model/slots.ts";
import type { Participant } from "../../../contract/topology.ts";

/** One peer's place on one stripe, under a cloud pod. Without a parent, the store serves it. */
export interface Berth {
  readonly owner: { readonly participant: Participant };
  readonly stripe: number;
  parent: Pod | undefined;
  /** A full pod gives up the berth with the least. A pod's own berth has no limit. */
  money: number;
}

export interface Pod {
  participant: Participant;
  /** By stripe. The source has all, and needs none. */
  readonly berths: Map<number, Berth>;
  readonly children: Set<Berth>;
}

/** Shares out the slots of the source, the helpers and the angels, and has those feed one another. */
export class Pods {
  /** The edges' berths for which there is no room. */
  readonly waiting = new Set<Berth>();
  readonly #stripes: number;
  readonly #moved: (berth: Berth) => void;
  readonly #avoids: (berth: Berth, pod: Pod) => boolean;
  readonly #outbidden: Berth[] = [];
  /** The source first. */
  readonly #pods = new Map<string, Pod>();

  constructor(stripes: number, moved: (berth: Berth) => void, avoids: (berth: Berth, pod: Pod) => boolean) {
    this.#stripes = stripes;
    this.#moved = moved;
    this.#avoids = avoids;
  }

  get(id: string): Pod | undefined {
    return this.#pods.get(id);
  }

  put(participant: Participant): void {
    const pod = this.#pods.get(participant.id) ?? { participant, berths: new Map(), children: new Set<Berth>() };
    pod.participant = participant;
    this.#pods.set(participant.id, pod);
    while (this.#free(pod) < 0 && pod.children.size > 0) this.reseat(poorestOf(pod.children) as Berth);
    for (let stripe = 0; participant.role === "helper" && stripe < this.#stripes; stripe++)
      if (!pod.berths.has(stripe)) this.seat(this.#berthFor(pod, stripe));
  }

  remove(pod: Pod): void {
    this.#pods.delete(pod.participant.id);
    for (const berth of pod.berths.values()) this.vacate(berth);
    for (const berth of [...pod.children].sort((a, b) => Number(isPods(b)) - Number(isPods(a)))) this.reseat(berth);
  }

  /** Takes a free slot, starts an angel on the stripe, or outbids the poorest. Returns false if it must wait. */
  seat(berth: Berth): boolean {
    this.#seat(berth);
    for (let outbid; (outbid = this.#outbidden.pop());) this.#seat(outbid);
    return berth.parent !== undefined;
  }

  reseat(berth: Berth): void {
    this.vacate(berth);
    this.seat(berth);
  }

  vacate(berth: Berth): void {
    berth.parent?.children.delete(berth);
    berth.parent = undefined;
    this.waiting.delete(berth);
    this.#moved(berth);
  }

  /** Stops angels taking stripes that they have nobody to give to, and hands their edges to pods that have room. */
  tidy(): void {
    for (const pod of [...this.#pods.values()].reverse()) {
      if (pod.participant.role !== "angel") continue;
      const given = new Set([...pod.children].map(({ stripe }) => stripe));
      for (const berth of pod.berths.values()) {
        if (given.has(berth.stripe)) continue;
        pod.berths.delete(berth.stripe);
        this.vacate(berth);
      }
    }
  }

  #seat(berth: Berth): void {
    const fit = [...this.#pods.values()].filter((pod) => this.#suits(pod, berth));
    const fed = fit.filter((pod) => this.#reaches(pod, berth));
    const parent =
      fed.find((pod) => this.#free(pod) > 0) ??
      (isPods(berth) ? undefined : this.#bringAngel(fit, berth.stripe)) ??
      this.#outbid(fed, berth);
    if (parent) this.waiting.delete(berth);
    else this.waiting.add(berth);
    parent?.children.add(berth);
    if (parent !== berth.parent) this.#moved(berth);
    berth.parent = parent;
  }

  #suits(pod: Pod, berth: Berth): boolean {
    return canLink(pod.participant, berth.owner.participant) && (isPods(berth) || !this.#avoids(berth, pod));
  }

  /** Whether the pod has the stripe, and not by way of that berth. */
  #reaches(pod: Pod, berth: Berth): boolean {
    if (!this.#pods.has(pod.participant.id)) return false;
    const own = pod.berths.get(berth.stripe);
    if (!own) return pod.participant.role === "source";
    return own !== berth && (!own.parent || this.#reaches(own.parent, berth));
  }

  /** It needs two slots: one makes up for the slot that feeds it. */
  #bringAngel(pods: readonly Pod[], stripe: number): Pod | undefined {
    const [angel] = pods
      .filter((pod) => pod.participant.role === "angel" && !pod.berths.has(stripe) && this.#free(pod) >= 2)
      .sort((a, b) => this.#free(b) - this.#free(a));
    if (angel) this.#seat(this.#berthFor(angel, stripe));
    return angel;
  }

  #berthFor(pod: Pod, stripe: number): Berth {
    const berth = { owner: pod, stripe, parent: undefined, money: Infinity };
    pod.berths.set(stripe, berth);
    this.#moved(berth);
    return berth;
  }

  #outbid(pods: readonly Pod[], { money }: Berth): Pod | undefined {
    const poorest = poorestOf(pods.flatMap(({ children }) => poorestOf(children) ?? []));
    const parent = poorest?.parent;
    if (!poorest || poorest.money >= money) return undefined;
    this.vacate(poorest);
    this.#outbidden.push(poorest);
    return parent;
  }

  /** One of the source's streams goes to the store. */
  #free({ participant, children }: Pod): number {
    const kept = participant.role === "source" ? this.#stripes : 0;
    return slotsIn(participant.streams, this.#stripes) - kept - children.size;
  }
}

function isPods({ owner }: Berth): boolean {
  return owner.participant.role !== "edge";
}

function poorestOf(berths: Iterable<Berth>): Berth | undefined {
  let poorest: Berth | undefined;
  for (const berth of berths) if (!poorest || berth.money <= poorest.money) poorest = berth;
  return poorest;
}
