// Group Tree, as in Sweha's sections 3.3.1 and 3.5. The file is cut into k segments, each of which goes down a binary
// tree of nodes with like upload. The nodes at one place in each tree form a clique, and send each other their segments.
// A node serves its children before its siblings. It serves a sibling as soon as it has a piece, which is the faster of
// the two readings that the thesis allows.
import { PieceLinks } from "./piece-links.ts";

/** Returns each edge's time. The angels, if there are any, are one of the k trees. */
export function groupTree(setup, k) {
  const links = new PieceLinks(setup);
  const { source, angels, pieces } = links;
  const edges = links.edges.toSorted((a, b) => b.uploadBps - a.uploadBps);
  const count = Math.min(edges.length, angels.length > 0 ? k - 1 : k);
  const cut = (index) => Math.ceil((index * edges.length) / count);
  const clientTrees = Array.from({ length: count }, (_, index) => edges.slice(cut(index), cut(index + 1)));
  const cliques = clientTrees[0].length;
  const trees = angels.length > 0 ? [...clientTrees, angels] : clientTrees;

  // A segment is in proportion to its tree's upload in a clique. Few angels divide their time among the cliques.
  const weights = trees.map((tree) => tree.reduce((sum, { uploadBps }) => sum + uploadBps, 0) / cliques);
  const upTo = (index) => weights.slice(0, index).reduce((a, b) => a + b, 0);
  const firstPiece = (index) => Math.round((pieces * upTo(index)) / upTo(trees.length));

  for (const node of [source, ...edges, ...angels]) Object.assign(node, { children: [], siblings: [] });
  for (const [index, tree] of trees.entries()) {
    const flow = (to) => ({ to, first: firstPiece(index), next: firstPiece(index), end: firstPiece(index + 1) });
    for (const [place, node] of tree.entries())
      (place === 0 ? source : tree[(place - 1) >> 1]).children.push(flow(node));
    for (const other of clientTrees.filter((one) => one !== tree))
      for (const [place, node] of other.entries()) {
        // Where a tree is too short for a clique, its last nodes stand in, since they have no children.
        const member = place < tree.length ? place : tree.length - 1 - (place % tree.length);
        tree[member].siblings.push(flow(node));
      }
  }

  const progress = ({ first, next, end }) => (next - first) / (end - first);
  links.choose = (from) => {
    for (const flows of [from.children, from.siblings]) {
      const ready = flows.filter(({ to, next, end }) => next < end && from.has[next] && links.hasRoom(from, to));
      if (ready.length === 0) continue;
      const flow = ready.reduce((least, one) => (progress(one) < progress(least) ? one : least));
      return [flow.to, flow.next++];
    }
  };
  return links.run();
}
