// Reads the routes that edges report to a new registrar as the super-nodes and LAN assignments that gave them.
import type { Participant, Route } from "../../../contract/topology.ts";
import { emptyAssignment, nameOf, type LanAssignment } from "./lan-assignment.ts";
import { FIRST_LAN_PLACE, outboundKey, type SuperNode } from "./super-node.ts";

type Reports = ReadonlyMap<string, readonly Route[]>;

/** The place of each edge's super-node, where the edge or a child of it on its LAN reports one. */
export function reportedPlaces(edges: ReadonlyMap<string, Participant>, reports: Reports): Map<string, number> {
  const [own, named] = [new Map<string, number>(), new Map<string, number>()];
  for (const { id, lan } of edges.values()) {
    for (const { place = 0, parent = "" } of reports.get(id) ?? []) {
      if (!isLanPlace(place)) continue;
      own.set(id, place);
      if (edges.get(parent)?.lan === lan) named.set(parent, place);
    }
  }
  return new Map([...named, ...own]);
}

/** Divides the reports into those of the inner topology's peers, and the work within each super-node. */
export function splitReports(
  byEdge: ReadonlyMap<string, SuperNode>,
  reports: Reports,
): { inner: Map<string, Route[]>; assignments: Map<SuperNode, LanAssignment> } {
  const inner = new Map<string, Route[]>();
  const assignments = new Map<SuperNode, LanAssignment>();
  const assignmentOf = (node: SuperNode): LanAssignment => {
    const assignment = assignments.get(node) ?? emptyAssignment();
    assignments.set(node, assignment);
    return assignment;
  };
  for (const [id, routes] of reports) {
    const node = byEdge.get(id);
    const child = node?.id ?? id;
    const inbound = inner.get(child) ?? [];
    inner.set(child, inbound);
    for (const route of routes) {
      const { parent = "", place = 0 } = route;
      const server = byEdge.get(parent);
      if (!isLanPlace(place)) {
        inbound.push(server ? { ...route, parent: server.id } : route);
        if (node && node.edges.size > 1) assignmentOf(node).gateways.set(nameOf(route), id);
        if (server && server.edges.size > 1) assignmentOf(server).servers.set(outboundKey(child, route), parent);
      } else if (node && node === server) {
        const { parents } = assignmentOf(node);
        parents.set(nameOf(route), (parents.get(nameOf(route)) ?? new Map<string, string>()).set(id, parent));
      }
    }
  }
  for (const { parents } of assignments.values())
    for (const [part, tree] of parents) parents.set(part, parentsFirst(tree));
  return { inner, assignments };
}

function isLanPlace(place: number): boolean {
  return Number.isInteger(place) && place >= FIRST_LAN_PLACE && place < 2 ** 32;
}

/** Orders a tree's links so that a parent comes before its children. The links of a cycle are left out. */
function parentsFirst(tree: ReadonlyMap<string, string>): Map<string, string> {
  const ordered = new Map([...tree].filter(([, parent]) => !tree.has(parent)));
  for (const fed of ordered.keys()) for (const [child, parent] of tree) if (parent === fed) ordered.set(child, parent);
  return ordered;
}
