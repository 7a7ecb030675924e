import { z } from "zod";
import { quote, fieldName } from "../yaml/quoting.ts";
import { BAD_KEY } from "./labels.ts";
import type { KindDefinition } from "./resources.ts";
import { channelSchema, type Channel } from "./schema.ts";

/** What is wrong with one field, and how to put it right. */
export interface FieldProblem {
  readonly path: readonly PropertyKey[];
  readonly message: string;
}

export type Checked = { channel: Channel; problems?: undefined } | { channel?: undefined; problems: FieldProblem[] };

const REMEDIES: Record<string, string> = {
  array: "must be a list. Begin each item with a dash.",
  boolean: "must be true or false, without quotes.",
  int: "must be a whole number. Write it without quotes or a fraction.",
  number: "must be a number. Write it in digits, without quotes.",
  string: "must be text. Put it in quotes.",
};

/** Checks a StreamChannel and fills in its defaults. */
export function checkChannel(object: unknown): Checked {
  const { value, problems } = check(channelSchema, object);
  return problems ? { problems } : { channel: value };
}

/** Checks an object against any schema, and gives each problem a remedy. */
export function check<Value>(
  schema: z.ZodType<Value>,
  object: unknown,
): { value: Value; problems?: undefined } | { value?: undefined; problems: FieldProblem[] } {
  const result = schema.safeParse(object, { error: (issue) => describe(issue, fieldsAt(schema, issue.path ?? [])) });
  if (result.success) return { value: result.data };
  const problems = result.error.issues.flatMap((issue): FieldProblem[] => {
    if (issue.code !== "unrecognized_keys") return [{ path: issue.path, message: issue.message }];
    return issue.keys.map((key) => ({
      path: [...issue.path, key],
      message: unknownField(fieldsAt(schema, issue.path), key),
    }));
  });
  return { problems };
}

/** Checks a resource from the API server, which leaves the kind off the items of a list. */
export function checkStoredAs<Value>(
  { api, schema }: KindDefinition<Value>,
  stored: object,
): ReturnType<typeof check<Value>> {
  return check(schema, { ...stored, apiVersion: api.apiVersion, kind: api.kind, status: undefined });
}

export function problemsText(problems: readonly FieldProblem[]): string {
  return problems.map(({ path, message }) => `${fieldName(path)}: ${message}`).join(" ");
}

function describe(issue: z.core.$ZodRawIssue, known: string[]): string | undefined {
  const path = issue.path ?? [];
  switch (issue.code) {
    case "invalid_type": {
      const fields = path.join() === "metadata" ? "name" : known.join(", ") || "keys and values";
      const isGroup = issue.expected === "object" || issue.expected === "record";
      if (issue.input === undefined) return `is missing. Add it${isGroup ? `; it holds ${fields}` : ""}.`;
      if (isGroup) return `must be a mapping. Indent its fields under it: ${fields}.`;
      const meant = issue.expected === "number" && typeof issue.input === "string" ? parseFloat(issue.input) : NaN;
      if (Number.isFinite(meant))
        return `${quote(issue.input)} must be a number. Write ${meant}, without quotes or a unit.`;
      return `${quote(issue.input)} ${REMEDIES[issue.expected] ?? `must be of type ${issue.expected}.`}`;
    }
    case "invalid_value": {
      const choices = issue.values
        .map(String)
        .join(", ")
        .replace(/, (?!.*, )/, " or ");
      return `${issue.input === undefined ? "is missing" : `${quote(issue.input)} is not supported`}. Write ${choices}.`;
    }
    case "too_small":
      if (issue.origin === "string" || issue.origin === "array") return "is empty. Fill it in, or remove it.";
      return `${quote(issue.input)} is too small. Write ${issue.minimum} or more.`;
    case "too_big":
      if (issue.origin === "array") return `has too many items. Use at most ${issue.maximum}.`;
      if (issue.origin === "string") return `is too long. Use at most ${issue.maximum} characters.`;
      return `${quote(issue.input)} is too large. Write ${issue.maximum} or less.`;
    case "invalid_key":
      return BAD_KEY;
    default:
      return undefined;
  }
}

function unknownField(fields: string[], key: string): string {
  const near = fields.find((field) => isNear(field.toLowerCase(), key.toLowerCase()));
  return near
    ? `is not a field. Did you mean ${near}?`
    : `is not a field. Remove it, or use one of ${fields.join(", ")}.`;
}

function fieldsAt(root: z.ZodType, path: readonly PropertyKey[]): string[] {
  const shapeOf = (schema: unknown): Record<PropertyKey, unknown> => {
    const isWrapper =
      schema instanceof z.ZodPrefault ||
      schema instanceof z.ZodOptional ||
      schema instanceof z.ZodDefault ||
      schema instanceof z.ZodArray;
    if (isWrapper) return shapeOf(schema.unwrap());
    return schema instanceof z.ZodObject ? schema.shape : {};
  };
  const names = path.filter((key) => typeof key !== "number");
  return Object.keys(shapeOf(names.reduce<unknown>((schema, key) => shapeOf(schema)[key], root)));
}

/** Whether the words differ only in one stretch of at most two letters, and share more than that. */
function isNear(a: string, b: string): boolean {
  const shorter = Math.min(a.length, b.length);
  let start = 0;
  while (start < shorter && a[start] === b[start]) start++;
  let end = 0;
  while (start + end < shorter && a.at(-1 - end) === b.at(-1 - end)) end++;
  const differing = Math.max(a.length, b.length) - start - end;
  return differing <= 2 && differing < start + end;
}
