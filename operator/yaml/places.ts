import { isMap, isNode, isScalar, isSeq, LineCounter, type Document, type Pair, type YAMLMap } from "yaml";

/** Each mapping's entries by key. A file may have as many problems as keys, so a search for each would be quadratic. */
const ENTRIES = new WeakMap<YAMLMap, Map<PropertyKey, Pair>>();

/** The offset of a field's key, or of the nearest key above it that the document has. */
export function offsetOf(document: Document.Parsed, path: readonly PropertyKey[]): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range[0] ?? 0;
  for (const name of path) {
    const entry = isMap(node) ? entriesOf(node).get(name) : undefined;
    const place = isSeq(node) ? node.items[Number(name)] : entry?.key;
    if (!isNode(place)) break;
    offset = place.range?.[0] ?? offset;
    node = entry ? entry.value : place;
  }
  return offset;
}

/** Returns a function that gives the line of an offset in the text, from 1, by binary search. */
export function lineFinder(text: string): (offset: number) => number {
  const counter = new LineCounter();
  counter.addNewLine(0);
  for (const { index } of text.matchAll(/\n/g)) counter.addNewLine(index + 1);
  return (offset) => counter.linePos(offset).line;
}

function entriesOf(map: YAMLMap): Map<PropertyKey, Pair> {
  const entries =
    ENTRIES.get(map) ??
    new Map(map.items.flatMap((entry) => (isScalar(entry.key) ? [[String(entry.key.value), entry] as const] : [])));
  ENTRIES.set(map, entries);
  return entries;
}
