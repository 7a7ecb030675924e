import fc from "fast-check";
import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { documentsIn, MAX_DEPTH } from "./documents.ts";
import { ValueReader } from "./values.ts";

function read(text, options) {
  const reader = new ValueReader(text, options);
  return Array.from(documentsIn(text), (document) => reader.valueOf(document));
}

/** Each level is made of nine aliases of the level before. */
function bomb(first, level) {
  const lines = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} ${level(Array(9).fill(`*a${n}`).join())}`);
  return [`a0: &a0 ${first}`, ...lines].join("\n");
}

const nested = (depth, inner = "") => "[".repeat(depth) + inner + "]".repeat(depth);

test("any value, with aliases for its repeated parts, reads as the yaml package reads it", () => {
  const property = fc.property(fc.jsonValue({ maxDepth: 4 }), (value) => {
    const text = stringify({ first: value, again: [value, { value }] });
    expect(read(text)).toEqual([parse(text, { merge: true })]);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test.each([
  ["a merge under its own keys", "a: &a {x: 1, y: 1}\nb: {x: 2, <<: *a, y: null}"],
  ["a list of merges", "a: &a {x: 1}\nb: &b {x: 2, y: 2}\nc: {<<: [*a, *b]}"],
  ["a quoted <<", 'a: {"<<": {x: 1}}'],
  ["an anchor that is set again", "a: &a [&a 1, *a]\nb: *a\nc: &a 2\nd: *a"],
  ["keys that are not text", "&k 1: a\nnull: b\ntrue: c\nd: {*k : e, f}"],
  ["a key named __proto__", "__proto__: {x: 1}\nb: {<<: {__proto__: {y: 1}}}"],
  ["YAML 1.1", "%YAML 1.1\n---\na: [yes, 010, 1_000]"],
])("a text with %s reads as the yaml package reads it", (_name, text) => {
  expect(JSON.stringify(read(text))).toBe(JSON.stringify([parse(text, { merge: true })]));
});

test.each([
  ["empty lists", bomb("[]", (aliases) => `[${aliases}]`)],
  ["empty texts", bomb('""', (aliases) => `[${aliases}]`)],
  ["merges of an empty mapping", bomb("{}", (aliases) => `{<<: [${aliases}]}`)],
  ["keys", bomb("[]", (aliases) => `{[${aliases}]: 1}`)],
  ["one long text", `a: &a ${"x".repeat(20_000)}\nb: [${"*a,".repeat(60)}]`],
  ["many documents", `---\na: &a ${"x".repeat(1000)}\nb: [${"*a,".repeat(50)}]\n`.repeat(30)],
])("aliases of %s are refused once they stand for too much", (_name, text) => {
  expect(() => read(text)).toThrow("its aliases stand for more than 100 times its own size, or 1 MiB.");
});

test("an anchor may be used a thousand times", () => {
  expect(read(`- &a {upload: 3M}\n${"- <<: *a\n".repeat(1000)}`)).toEqual([Array(1001).fill({ upload: "3M" })]);
});

test.each([
  ["brackets", (depth) => nested(depth, "1")],
  ["dashes", (depth) => `${"- ".repeat(depth)}1`],
  ["indentation", (depth) => Array.from({ length: depth }, (_, level) => `${" ".repeat(level)}a:`).join("\n")],
  ["an alias", (depth) => `- &a ${nested(40)}\n- ${nested(depth - 41, "*a")}`],
])("nesting by %s is read up to the limit, and refused past it", (_name, textOf) => {
  expect(read(textOf(MAX_DEPTH))).toHaveLength(1);
  for (const depth of [MAX_DEPTH + 1, 1000]) expect(() => read(textOf(depth))).toThrow("nested more than 64 deep");
});

test("a repeated key is refused, unless the reader is told to take the last", () => {
  expect(() => read("a: 1\na: 2")).toThrow(expect.objectContaining({ code: "DUPLICATE_KEY", offset: 5 }));
  expect(read("a: 1\na: 2", { allowsRepeatedKeys: true })).toEqual([{ a: 2 }]);
});

test.each([
  ["an anchor of an earlier document", "&a 1\n---\n*a", "has no anchor before it"],
  ["a merge of a list of numbers", "<<: [1]", "<< must be given a mapping"],
  ["a long %TAG", `%TAG ! tag:${"x".repeat(1024)}\n---\n!a 1`, "%TAG directives have more than 1024 characters"],
])("a text with %s is refused", (_name, text, message) => {
  expect(() => read(text)).toThrow(message);
});
