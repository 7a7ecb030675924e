import { isAlias, isMap, isPair, isScalar, type Alias, type Document, type Pair, type ParsedNode } from "yaml";
import { MAX_DEPTH, tooDeep, YamlError } from "./documents.ts";

/** What all the aliases of a text may stand for, in bytes: so many times its length, and no more than `mostBytes`. */
const EXPANSION = { times: 100, mostBytes: 2 ** 20 };
/** What a value counts for beside its text. Without this, aliases of empty lists would be free. */
const VALUE_BYTES = 8;

type Entry = Pair<ParsedNode | null, ParsedNode | null>;

/** A value, with the size and the depth that it would have if its aliases were written out. */
interface Measured {
  readonly value: unknown;
  readonly bytes: number;
  readonly depth: number;
}

/**
 * Turns the documents of one text into plain values, in time that is linear in its length. The `yaml` package's own
 * `toJS` cannot do that: it searches the document for each alias, and its limit on aliases does not count empty lists.
 *
 * An alias shares its anchor's value, but counts at its full size. That bounds the work of whoever walks the result.
 */
export class ValueReader {
  readonly #text: string;
  readonly #allowsRepeatedKeys: boolean;
  #expansionLeftBytes: number;
  /** The anchors of the current document. One is `open` while its own contents are being read. */
  readonly #anchors = new Map<string, Measured | "open">();

  /** With `allowsRepeatedKeys`, the last value of a repeated key counts. */
  constructor(text: string, { allowsRepeatedKeys = false } = {}) {
    this.#text = text;
    this.#allowsRepeatedKeys = allowsRepeatedKeys;
    this.#expansionLeftBytes = Math.min(EXPANSION.mostBytes, EXPANSION.times * text.length);
  }

  /** Reads a document, or gives null for an empty one. It throws a `YamlError` for a bad alias or key, and at a limit. */
  valueOf({ contents }: Document.Parsed): unknown {
    this.#anchors.clear();
    return this.#read(contents).value;
  }

  #read(node: ParsedNode | null): Measured {
    if (node === null) return scalar(null);
    if (isAlias(node)) return this.#resolve(node);
    const { anchor } = node;
    if (anchor) this.#anchors.set(anchor, "open");
    const read = isScalar(node) ? scalar(node.value) : isMap(node) ? this.#mapping(node.items) : this.#list(node.items);
    if (read.depth > MAX_DEPTH) throw tooDeep(node.range[0]);
    // An anchor of the same name within this node comes later in the text, and so stays in force.
    if (anchor && this.#anchors.get(anchor) === "open") this.#anchors.set(anchor, read);
    return read;
  }

  #resolve({ source, range: [offset] }: Alias.Parsed): Measured {
    const anchored = this.#anchors.get(source);
    if (!anchored) throw new YamlError("BAD_ALIAS", offset, `the alias *${source} has no anchor before it`);
    if (anchored === "open") throw new YamlError("BAD_ALIAS", offset, `the alias *${source} is within its own anchor`);
    this.#expansionLeftBytes -= anchored.bytes;
    if (this.#expansionLeftBytes >= 0) return anchored;
    const limit = `${EXPANSION.times} times its own size, or ${EXPANSION.mostBytes / 2 ** 20} MiB`;
    throw new YamlError("LIMIT", offset, `its aliases stand for more than ${limit}. Use fewer, or do not nest them.`);
  }

  /** Reads a list. The items of a list with the tag `!!pairs` are bare entries. */
  #list(items: readonly (ParsedNode | Entry)[]): Measured {
    const parts = items.map((item) => (isPair(item) ? this.#mapping([item]) : this.#read(item)));
    const values = parts.map(({ value }) => value);
    return collection(values, parts);
  }

  #mapping(entries: readonly Entry[]): Measured {
    const fields = new Map<string, unknown>();
    const written = new Set<unknown>();
    const parts: Measured[] = [];
    for (const entry of entries) {
      const [key, item] = [this.#read(entry.key), this.#read(entry.value)];
      const [offset, end] = entry.key?.range ?? [0, 0];
      parts.push(key, item);
      // The package reads the merge key, <<, as a symbol.
      if (typeof key.value === "symbol") {
        merge(fields, item.value, offset);
        continue;
      }
      if (written.has(key.value) && !this.#allowsRepeatedKeys)
        throw new YamlError("DUPLICATE_KEY", offset, "Map keys must be unique");
      written.add(key.value);
      // A key that is itself a list or a mapping, as in an unrendered {{ template }}, is known by its text.
      fields.set(
        key.depth > 0 ? this.#text.slice(offset, end) : String((key.value as string | null) ?? ""),
        item.value,
      );
    }
    return collection(Object.fromEntries(fields), parts);
  }
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** Adds the fields of a mapping, or of a list of them. A field that is there already stays. */
function merge(fields: Map<string, unknown>, sources: unknown, offset: number): void {
  for (const source of [sources].flat()) {
    if (!isMapping(source)) throw new YamlError("BAD_ALIAS", offset, "<< must be given a mapping, or a list of them");
    for (const [name, value] of Object.entries(source)) if (!fields.has(name)) fields.set(name, value);
  }
}

function scalar(value: unknown): Measured {
  const length = typeof value === "string" || value instanceof Uint8Array ? value.length : 0;
  return { value, bytes: VALUE_BYTES + length, depth: 0 };
}

function collection(value: unknown, parts: readonly Measured[]): Measured {
  return {
    value,
    bytes: parts.reduce((sum, { bytes }) => sum + bytes, VALUE_BYTES),
    depth: 1 + parts.reduce((deepest, { depth }) => Math.max(deepest, depth), 0),
  };
}
