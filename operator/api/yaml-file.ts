import type { Document } from "yaml";
import type { z } from "zod";
import { decodeText } from "../../common/base/text.ts";
import { withoutControlCodes } from "../../common/base/wording.ts";
import { documentsIn, YamlError } from "../yaml/documents.ts";
import { lineFinder, offsetOf } from "../yaml/places.ts";
import { fieldName } from "../yaml/quoting.ts";
import { isMapping, ValueReader } from "../yaml/values.ts";
import { check } from "./check.ts";

export const MAX_FILE_BYTES = 256 * 1024;
const MAX_PROBLEMS = 20;

export interface FileProblem {
  /** Absent when the file cannot be read. */
  readonly line?: number;
  /** Empty when the file as a whole is at fault. */
  readonly field: string;
  readonly message: string;
}

/** A valid document of a file. */
export interface Written<Value> {
  readonly value: Value;
  /** Makes a further problem, placed at the line of one of the document's fields. */
  readonly problemAt: (path: readonly PropertyKey[], message: string) => FileProblem;
}

export interface Parsed<Value> {
  /** The file's documents, or none if there are problems. */
  readonly documents: Written<Value>[];
  readonly problems: FileProblem[];
}

/** A kind of document that users write. */
export interface Format<Value> {
  readonly name: string;
  /** The schema, or for a format with several kinds the schema of a document's `kind`. */
  readonly schema: z.ZodType<Value> | ((kind: unknown) => z.ZodType<Value>);
  /** Another kind that is easily given in its place. */
  readonly mistaken: { readonly kind: string; readonly remedy: string };
  /** Whether a document is of this kind. Others are skipped, unless no document is of this kind. */
  claims(fields: Readonly<Record<string, unknown>>): boolean;
}

/** A document as it was parsed, which knows the place of each field, and its plain value. */
interface Source {
  readonly document: Document.Parsed;
  readonly object: unknown;
}

const QUOTE_COLONS = 'Check the indentation, and put a value that ends in a colon in quotes, as in "sample:".';

const SYNTAX_REMEDIES: Partial<Record<YamlError["code"], string>> = {
  BAD_ALIAS: "Write the value out, and put text that begins with * in quotes.",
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
  const text = decodeText(bytes);
  const lineOf = lineFinder(text);
  let written: Source[];
  try {
    written = sourcesIn(text);
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    const { message, offset } = explained(error, text);
    return refused(message, lineOf(offset));
  }

  const ours = written.filter(({ object }) => isMapping(object) && format.claims(object));
  const chosen = ours.length > 0 ? ours : written.slice(0, 1);
  if (!chosen[0]) return refused(`the file is empty. Write a ${format.name} in it.`);
  const { kind, remedy } = format.mistaken;
  if (isMapping(chosen[0].object) && chosen[0].object.kind === kind)
    return refused(`this is a ${kind}, not a ${format.name}. ${remedy}`);

  const schemaOf = ({ object }: Source): z.ZodType<Value> =>
    typeof format.schema === "function" ? format.schema(isMapping(object) && object.kind) : format.schema;
  const read = chosen.map((source) => readDocument(source, schemaOf(source), lineOf));
  const problems = read.flatMap((parsed) => parsed.problems).sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
  if (problems.length > 0) return { documents: [], problems: problems.slice(0, MAX_PROBLEMS) };
  return { documents: read.flatMap((parsed) => parsed.documents), problems };
}

export function formatProblem(file: string, { line, field, message }: FileProblem): string {
  return `${file}:${line ?? ""}  ${field ? `${field}: ` : ""}${message}`;
}

/** Parses the documents of a text, and leaves out the empty ones. */
function sourcesIn(text: string): Source[] {
  const reader = new ValueReader(text);
  const sources = Array.from(documentsIn(text), (document) => ({ document, object: reader.valueOf(document) }));
  return sources.filter(({ object }) => object !== null);
}

/** The cause and the remedy for a text that cannot be read, and the place to look at. */
function explained({ code, message, offset }: YamlError, text: string): { message: string; offset: number } {
  if (code === "LIMIT") return { message, offset };
  const pasted = /(?<![^\n])[^#\n]*\u00a0/.exec(text);
  if (pasted)
    return { message: "not valid YAML: it has a non-breaking space. Retype the spaces here.", offset: pasted.index };
  const remedy = SYNTAX_REMEDIES[code] ?? "Check the indentation, brackets and quotes here and just above.";
  return { message: `not valid YAML: ${withoutControlCodes(message).slice(0, 200)}. ${remedy}`, offset };
}

function readDocument<Value>(
  { document, object }: Source,
  schema: z.ZodType<Value>,
  lineOf: (offset: number) => number,
): Parsed<Value> {
  const problemAt = (path: readonly PropertyKey[], message: string): FileProblem => ({
    line: lineOf(offsetOf(document, path)),
    field: fieldName(path),
    message: path.length > 0 ? message : `the document ${message}`,
  });
  const { value, problems = [] } = check(schema, withoutNulls(object));
  return {
    documents: value ? [{ value, problemAt }] : [],
    problems: problems.map(({ path, message }) => problemAt(path, message)),
  };
}

/** Removes empty fields, which count as absent, as they do for the API server. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (!isMapping(value)) return value ?? undefined;
  const given = Object.entries(value).filter(([, field]) => field !== null);
  return Object.fromEntries(given.map(([name, field]) => [name, withoutNulls(field)]));
}

function refused(message: string, line = 1): Parsed<never> {
  return { documents: [], problems: [{ line, field: "", message }] };
}
