// Accounts for the bytes that angels send beyond the theorem's. Each is one that the source or an edge did not deliver.
import { angelYield } from "../../operator/deadline/bound.ts";
import { atMost } from "./targets.ts";

/** Rows in which the theorem's bytes are 1. The five causes add up to the excess. */
export function angelExcessRows({ edges, bytes, sourceBps, edgeBps, deadlineSeconds, seconds, sent, angelReceived }) {
  const [source, allEdges] = [sourceBps / 8, (edges * edgeBps) / 8];
  const short = edges * bytes - (source + allEdges) * deadlineSeconds;
  const edgesReceived = sent.source + sent.edges + sent.angels - angelReceived;
  return [
    ["angel bytes, over the theorem's", (sent.angels * angelYield(edges)) / short, atMost(1.15)],
    ["  for ending early", ((source + allEdges) * (deadlineSeconds - seconds)) / short],
    ["  for the source's idle upload", (source * seconds - sent.source) / short],
    ["  for the edges' idle upload", (allEdges * seconds - sent.edges) / short],
    ["  for second copies", (edgesReceived - edges * bytes) / short],
    ["  for forwarding to fewer than all", (angelReceived - sent.angels / edges) / short],
  ];
}
