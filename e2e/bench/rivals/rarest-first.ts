// The rarest-first strategies of Sweha's section 3.3.2. No sender is idle while a receiver needs a piece that it has.
import { sampleOf, shuffled } from "../../../common/base/random.ts";
import { PieceLinks } from "./piece-links.ts";

/** The neighbours that each node picks. With those that pick it, it has about 40, as a BitTorrent client does. */
const NEIGHBOURS = 20;

/** Local rarest first: a random neighbour gets the piece of which its own neighbours have the fewest copies. */
export function localRarestFirst(setup) {
  const links = new PieceLinks(setup);
  const { source, edges, pieces } = links;
  for (const edge of edges) Object.assign(edge, { neighbours: new Set(), copies: new Uint16Array(pieces) });
  for (const edge of edges)
    for (const other of sampleOf(edges, NEIGHBOURS, links.random)) {
      if (other === edge) continue;
      edge.neighbours.add(other);
      other.neighbours.add(edge);
    }
  links.onArrival = (edge, piece) => edge.neighbours.forEach(({ copies }) => copies[piece]++);
  links.choose = (from) =>
    firstMatch(links, from, shuffled(from === source ? edges : from.neighbours, links.random), (to) => to.copies);
  return links.run();
}

/** FPS+GRF, the thesis's best after Group Tree: the least served of all edges gets the piece that is rarest of all. */
export function globalRarestFirst(setup) {
  const links = new PieceLinks(setup);
  const copies = new Uint16Array(links.pieces);
  const neediest = [...shuffled(links.edges, links.random)];
  links.choose = (from) => {
    neediest.sort((a, b) => a.takenCount - b.takenCount);
    const match = firstMatch(links, from, neediest, () => copies);
    if (match) copies[match[1]]++;
    return match;
  };
  return links.run();
}

/** The first of these receivers that needs one of the sender's pieces, and the rarest such piece. */
function firstMatch(links, from, receivers, copiesFor) {
  const { pieces } = links;
  const start = Math.floor(links.random() * pieces);
  for (const to of receivers) {
    if (to === from || to.takenCount === pieces || !links.hasRoom(from, to)) continue;
    const copies = copiesFor(to);
    let rarest = -1;
    for (let step = 0; step < pieces; step++) {
      const piece = (start + step) % pieces;
      if (from.has[piece] && !to.taken[piece] && (rarest < 0 || copies[piece] < copies[rarest])) rarest = piece;
    }
    if (rarest >= 0) return [to, rarest];
  }
}
