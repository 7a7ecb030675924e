import { isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, type Document, type YAMLError } from "yaml";
import type { z } from "zod";
import { decodeText } from "../../sidecar/text.ts";
import { check, fieldName } from "./check.ts";

export const MAX_FILE_BYTES = 256 * 1024;
const MAX_PROBLEMS = 20;

export interface FileProblem {
  /** Absent when the file cannot be read. */
  readonly line?: number;
  /** Empty when the file as a whole is at fault. */
  readonly field: string;
  readonly message: string;
}

export interface Written<Value> {
  readonly value: Value;
  /** Places a further objection to one of its fields. */
  readonly problemAt: (path: readonly PropertyKey[], message: string) => FileProblem;
}

export interface Parsed<Value> {
  /** Empty if there are problems. */
  readonly documents: Written<Value>[];
  readonly problems: FileProblem[];
}

/** A kind of document that users write. */
export interface Format<Value> {
  readonly name: string;
  readonly schema: z.ZodType<Value>;
  /** Another kind that is easily given in its place. */
  readonly mistaken: { readonly kind: string; readonly remedy: string };
  /** Documents that it does not claim are passed over, unless it claims none. */
  claims(document: Document.Parsed): boolean;
}

const QUOTE_COLONS = 'Check the indentation, and put a value that ends in a colon in quotes, as in "sample:".';

const SYNTAX_REMEDIES: Partial<Record<YAMLError["code"], string>> = {
  BLOCK_AS_IMPLICIT_KEY: QUOTE_COLONS,
  BLOCK_IN_FLOW: QUOTE_COLONS,
  DUPLICATE_KEY: "Remove one of the two.",
  TAB_AS_INDENT: "Indent with spaces.",
};

/** Reads a YAML or JSON file, and places each problem at its line. */
export function parseYamlFile<Value>(bytes: Uint8Array, format: Format<Value>): Parsed<Value> {
  if (bytes.length > MAX_FILE_BYTES) {
    return refused(`the file is larger than ${MAX_FILE_BYTES / 1024} KiB. Check that it is a ${format.name}.`);
  }
  const lineCounter = new LineCounter();
  const lineOf = (offset: number): number => lineCounter.linePos(offset).line;
  const text = decodeText(bytes);
  const documents = [...parseAllDocuments(text, { lineCounter, prettyErrors: false, merge: true })];

  const [error] = documents.flatMap((document) => document.errors);
  if (error) {
    const pasted = /^[^#\n]*\u00a0/m.exec(text);
    if (pasted)
      return refused("not valid YAML: it has a non-breaking space. Retype the spaces here.", lineOf(pasted.index));
    const remedy = SYNTAX_REMEDIES[error.code] ?? "Check the indentation, brackets and quotes here and just above.";
    return refused(`not valid YAML: ${printable(error.message)}. ${remedy}`, lineOf(error.pos[0]));
  }

  const written = documents.filter(({ contents }) => contents && !(isScalar(contents) && contents.value === null));
  const ours = written.filter((document) => format.claims(document));
  const chosen = ours.length > 0 ? ours : written.slice(0, 1);
  if (chosen.length === 0) return refused(`the file is empty. Write a ${format.name} in it.`);
  const { kind, remedy } = format.mistaken;
  if (chosen[0]?.get("kind") === kind) return refused(`this is a ${kind}, not a ${format.name}. ${remedy}`);

  const read = chosen.map((document) => readDocument(document, format.schema, lineOf));
  const problems = read.flatMap((parsed) => parsed.problems).sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
  if (problems.length > 0) return { documents: [], problems: problems.slice(0, MAX_PROBLEMS) };
  return { documents: read.flatMap((parsed) => parsed.documents), problems };
}

export function formatProblem(file: string, { line, field, message }: FileProblem): string {
  return `${file}:${line ?? ""}  ${field ? `${field}: ` : ""}${message}`;
}

function readDocument<Value>(
  document: Document.Parsed,
  schema: z.ZodType<Value>,
  lineOf: (offset: number) => number,
): Parsed<Value> {
  let object: unknown;
  try {
    // An empty field counts as absent, as it does for the API server.
    object = document.toJS({ maxAliasCount: 100, reviver: (_key, value) => value ?? undefined });
  } catch (error) {
    const cause = error instanceof Error ? printable(error.message) : "";
    return refused(`its aliases cannot be expanded: ${cause}. Write the values out.`, lineOf(document.range[0]));
  }
  const problemAt = (path: readonly PropertyKey[], message: string): FileProblem => ({
    line: lineOf(offsetOf(document, path)),
    field: fieldName(path),
    message: path.length > 0 ? message : `the document ${message}`,
  });
  const { value, problems = [] } = check(schema, object);
  return {
    documents: value ? [{ value, problemAt }] : [],
    problems: problems.map(({ path, message }) => problemAt(path, message)),
  };
}

/** The place of a field's key, or of the nearest key above it that the file has. */
function offsetOf(document: Document.Parsed, path: readonly PropertyKey[]): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range[0] ?? 0;
  for (const name of path) {
    if (isSeq(node)) {
      node = node.items[Number(name)];
      offset = (isNode(node) ? node.range?.[0] : undefined) ?? offset;
      continue;
    }
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === name) : undefined;
    if (!pair || !isScalar(pair.key)) break;
    offset = pair.key.range?.[0] ?? offset;
    node = pair.value;
  }
  return offset;
}

function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, " ").slice(0, 200);
}

function refused(message: string, line = 1): Parsed<never> {
  return { documents: [], problems: [{ line, field: "", message }] };
}
