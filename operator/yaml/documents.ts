import { Composer, type CST, type Document, type ErrorCode, Lexer, Parser, type Tags } from "yaml";

/** How deep lists and mappings may lie within one another. A pod's affinity in a manifest is about 12 deep. */
export const MAX_DEPTH = 64;
/** The limit on %TAG directives. The `yaml` package copies them for each document, and their prefix for each value. */
const MAX_TAG_DIRECTIVE_LENGTH = 1024;

/**
 * The parser's options. Its checks for repeated keys are quadratic, in a mapping and in an `!!omap`. So `ValueReader`
 * checks mappings instead, and an `!!omap` is read as the list that it is written as.
 */
const OPTIONS = {
  merge: true,
  uniqueKeys: false,
  resolveKnownTags: false,
  customTags: (tags: Tags): Tags => tags.filter((tag) => typeof tag === "string" || !tag.tag.endsWith(":omap")),
};

/** Why a text cannot be read as YAML, and where. */
export class YamlError extends Error {
  /**
   * The rule of YAML that the text breaks, or `LIMIT` for valid YAML that is past one of our limits. Only the message
   * of a `LIMIT` has a remedy, and is sure to quote nothing from the text.
   */
  readonly code: ErrorCode | "LIMIT";
  /** The place of the error, in characters from the start of the text. */
  readonly offset: number;

  constructor(code: YamlError["code"], offset: number, message: string) {
    super(message);
    this.code = code;
    this.offset = offset;
  }
}

/** Parses the documents of a YAML or JSON text, in time that is linear in its length. Throws the first `YamlError`. */
export function* documentsIn(text: string): Generator<Document.Parsed> {
  const composer = new Composer(OPTIONS);
  for (const token of tokensIn(text)) yield* composed(composer.next(token));
  yield* composed(composer.end());
}

/** Runs one step of the composer, without stack traces. It makes an Error for every mistake, and traces are slow. */
function composed(step: Iterable<Document.Parsed>): Document.Parsed[] {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    const documents = [...step];
    const error = documents[0]?.errors[0];
    if (error) throw new YamlError(error.code, error.pos[0], error.message);
    return documents;
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

export function tooDeep(offset: number): YamlError {
  return new YamlError(
    "LIMIT",
    offset,
    `it is nested more than ${MAX_DEPTH} deep. Check its brackets and indentation.`,
  );
}

/** Does what `Parser.parse` does, but stops at a limit before the composer, which recurses, meets it. */
function* tokensIn(text: string): Generator<CST.Token> {
  const parser = new Parser();
  let directiveLength = 0;
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      if (token.type === "directive" && token.source.startsWith("%TAG")) directiveLength += token.source.length;
      if (directiveLength > MAX_TAG_DIRECTIVE_LENGTH) {
        const message = `its %TAG directives have more than ${MAX_TAG_DIRECTIVE_LENGTH} characters. Remove them.`;
        throw new YamlError("LIMIT", token.offset, message);
      }
      yield token;
    }
    // Beside the open lists and mappings, the stack holds the document and a scalar.
    if (parser.stack.length > MAX_DEPTH + 2) throw tooDeep(parser.offset);
  }
  yield* parser.end();
}
