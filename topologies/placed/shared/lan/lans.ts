import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { HopLimits, Participant, Route, Topology } from "../../../contract/topology.ts";
import { outletKey, Site, surplusOf } from "./super-node.ts";

/** A deal takes time in the square of this. A larger LAN has several sites. */
export const MAX_MEMBERS = 64;
/** Two sites merge only with this much to spare, so that a wavering bitrate does not part them again. */
const MERGING_SURPLUS = 0.1;

/**
 * Makes any topology bring the stream into each outside LAN once. The edges of a LAN form as few sites as their upload
 * allows, and the topology sees each site as one edge. Peers in the cluster go straight through.
 */
export class Lans implements Topology {
  readonly #inner: Topology;
  readonly #sites = new Map<string, Site>();
  readonly #byLan = new Map<string, Set<Site>>();
  readonly #byMember = new Map<string, Site>();
  /** The routes of those that have a site for a parent, as the topology gave them. */
  readonly #dependants = new Map<string, readonly Route[]>();
  /** Sites to put into the topology again, and sites whose duties must be dealt again. */
  readonly #unplaced = new Set<Site>();
  readonly #undealt = new Set<Site>();
  #nextSite = 1;

  constructor(inner: Topology) {
    this.#inner = inner;
  }

  get stripes(): number {
    return this.#inner.stripes;
  }

  get handsOver(): boolean {
    return this.#inner.handsOver;
  }

  restripe(stripes: number): boolean {
    return this.#inner.restripe(stripes);
  }

  put(participant: Participant): void {
    if (participant.lan === "") return this.#inner.put(participant);
    const site = this.#byMember.get(participant.id) ?? this.#siteFor(participant);
    this.#add(site, participant);
    this.#shed(site);
  }

  remove(id: string): void {
    const site = this.#byMember.get(id);
    if (!site) return this.#withdraw(id);
    this.#take(site, id);
    this.#shed(site);
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const site = this.#byMember.get(child);
    if (!site?.members.has(parent)) return this.#inner.avoidLink(this.#standIn(child), this.#standIn(parent), untilMs);
    site.avoidLink(child, parent, untilMs);
    this.#undealt.add(site);
  }

  clearAvoidance(parent: string): void {
    const site = this.#byMember.get(parent);
    if (site?.forgive((other) => other === parent)) this.#undealt.add(site);
    this.#inner.clearAvoidance(this.#standIn(parent));
  }

  rate(id: string, delayMs: number): void {
    this.#inner.rate(this.#standIn(id), delayMs);
  }

  limitHops(limits: HopLimits): void {
    this.#inner.limitHops(limits);
  }

  improve(nowMs: number): void {
    for (const site of this.#sites.values())
      if (site.forgive((_, untilMs) => untilMs <= nowMs)) this.#undealt.add(site);
    for (const sites of this.#byLan.values()) if (sites.size > 1) this.#merge([...sites]);
    this.#place();
    this.#inner.improve(nowMs);
  }

  takeChanges(): Map<string, Route[]> {
    this.#place();
    const changes = this.#inner.takeChanges();
    if (this.#sites.size === 0 && this.#dependants.size === 0) return changes;
    for (const [id, routes] of changes) this.#note(id, routes);
    const changed = new Map<string, readonly Route[]>(changes);
    for (const site of this.#undealt)
      for (const id of site.redeal()) changed.set(id, id === site.id ? site.routes : (this.#dependants.get(id) ?? []));
    this.#undealt.clear();
    return new Map([...changed].flatMap(([id, routes]) => this.#realRoutes(id, routes)));
  }

  /** A hop within a LAN takes no time to speak of, so it counts as none. */
  shape(): Shape {
    this.#place();
    const shape = this.#inner.shape();
    const within = (this.#byMember.size - this.#sites.size) * shape.stripes;
    const levels = shape.levels.map((seats, index) => seats + (index === shape.levels.length - 1 ? within : 0));
    return { ...shape, levels, patched: shape.patched + within };
  }

  #standIn(id: string): string {
    return this.#byMember.get(id)?.id ?? id;
  }

  #siteFor(participant: Participant): Site {
    const { lan } = participant;
    const sites = this.#byLan.get(lan) ?? new Set<Site>();
    const roomy = [...sites].find(({ members }) => canShare([...members.values(), participant], 0));
    const site = roomy ?? new Site(`site ${this.#nextSite++}`, lan);
    this.#byLan.set(lan, sites.add(site));
    this.#sites.set(site.id, site);
    return site;
  }

  #add(site: Site, participant: Participant): void {
    site.members.set(participant.id, participant);
    this.#byMember.set(participant.id, site);
    this.#unplaced.add(site);
  }

  #take(site: Site, id: string): void {
    site.remove(id);
    this.#byMember.delete(id);
    if (site.members.size > 0) return void this.#unplaced.add(site);
    this.#sites.delete(site.id);
    for (const sites of [this.#unplaced, this.#undealt, this.#byLan.get(site.lan)]) sites?.delete(site);
    if (this.#byLan.get(site.lan)?.size === 0) this.#byLan.delete(site.lan);
    this.#withdraw(site.id);
  }

  #withdraw(id: string): void {
    this.#inner.remove(id);
    this.#note(id, []);
  }

  /** A site that can no longer feed itself lets its weakest members go. */
  #shed(site: Site): void {
    while (site.members.size > 1 && surplusOf([...site.members.values()]) < 0) {
      const weakest = [...site.members.values()].reduce((a, b) => (b.streams <= a.streams ? b : a));
      this.#take(site, weakest.id);
      this.#add(this.#siteFor(weakest), weakest);
    }
  }

  #merge(sites: Site[]): void {
    const [smallest, ...others] = sites.sort((a, b) => a.members.size - b.members.size);
    const moving = [...(smallest?.members.values() ?? [])];
    const target = others.find(({ members }) => canShare([...members.values(), ...moving], MERGING_SURPLUS));
    if (!smallest || !target) return;
    for (const member of moving) {
      this.#take(smallest, member.id);
      this.#add(target, member);
    }
  }

  #place(): void {
    for (const site of this.#unplaced) {
      const { participant, placed = participant } = site;
      if (!participant) continue;
      if (placed?.nat !== participant.nat || placed.zone !== participant.zone) this.#inner.remove(site.id);
      this.#inner.put((site.placed = participant));
      this.#undealt.add(site);
    }
    this.#unplaced.clear();
  }

  /** Keeps each site's inlets and outlets as the topology has them. */
  #note(id: string, routes: readonly Route[]): void {
    const own = this.#sites.get(id);
    if (own) this.#undealt.add(Object.assign(own, { routes }));
    const fromSites = (some: readonly Route[] = []): [Route, Site][] =>
      some.flatMap((route): [Route, Site][] => {
        const site = this.#sites.get(route.parent ?? "");
        if (site) this.#undealt.add(site);
        return site ? [[route, site]] : [];
      });
    for (const [route, site] of fromSites(this.#dependants.get(id))) site.outlets.delete(outletKey(id, route));
    const outlets = fromSites(routes);
    for (const [route, site] of outlets) site.outlets.set(outletKey(id, route), { ...route, child: id });
    if (outlets.length > 0) this.#dependants.set(id, routes);
    else this.#dependants.delete(id);
  }

  #realRoutes(id: string, routes: readonly Route[]): [string, Route[]][] {
    const site = this.#sites.get(id);
    const enter = (route: Route): Route => this.#realRoute(id, route);
    if (!site) return [[id, routes.map(enter)]];
    return [...site.members.keys()].map((member) => [member, site.routesOf(member, enter)]);
  }

  /** Reports go from edge to edge only where each stands for itself. The registrar judges the rest. */
  #realRoute(child: string, route: Route): Route {
    const { reportRoute } = route;
    const real = (id: string | undefined): string | undefined => {
      const site = this.#sites.get(id ?? "");
      return site ? site.only : id;
    };
    const site = this.#sites.get(route.parent ?? "");
    const parent = site ? site.serverOf(child, route) : route.parent;
    const leader = real(route.parent) && real(child) && real(reportRoute?.leader);
    return { ...route, parent, reportRoute: leader ? { leader, router: real(reportRoute?.router) } : undefined };
  }
}

function canShare(members: readonly Participant[], surplus: number): boolean {
  return members.length <= MAX_MEMBERS && surplusOf(members) >= surplus;
}
