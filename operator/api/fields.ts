import { z } from "zod";
import { MAX_URL_LENGTH, parseSourceUrl, SourceUrlError } from "../../common/source-url/source-url.ts";
import { quote } from "../yaml/quoting.ts";
import { matches, rules } from "./cel.ts";
import {
  DURATION_PATTERN,
  MAX_FIGURE_LENGTH,
  parseDurationMs,
  parseRateBps,
  RATE_PATTERN,
} from "../../common/base/units.ts";

/** A quantity of bit/s, as it was written. */
export type Rate = string | number;

/** A field whose check gives its own message. `openapi` is what the API server checks in its place. */
function checked<Value>(problemWith: (value: unknown) => string | undefined, openapi: object): z.ZodType<Value, Value> {
  return z
    .custom<Value>()
    .superRefine((value, context) => {
      const message = problemWith(value);
      if (message) context.addIssue({ code: "custom", message, continue: false });
    })
    .meta({ ...openapi });
}

export function rateProblem(value: unknown, least: string, most: string): string | undefined {
  const bps = typeof value === "string" || typeof value === "number" ? parseRateBps(value) : NaN;
  if (Number.isNaN(bps)) return `${quote(value)} is not a rate in bit/s. Write it like ${rateLike(value)}.`;
  if (bps > 0 && bps < 1000) return `${quote(value)} is only ${bps} bit/s. Add a unit, as in ${bps}M or ${bps}k.`;
  if (bps >= parseRateBps(least) && bps <= parseRateBps(most)) return undefined;
  return `${quote(value)} is out of range. Write a rate from ${least} to ${most}.`;
}

/** A field that holds a rate in bit/s, from `least` to `most`; or else `word`, if one is given. */
export function rate(least: string, most: string, description: string, word?: string): z.ZodType<Rate, Rate> {
  const from = least === "0" ? "1k" : least;
  const range = `${least === "0" ? "0, or " : ""}from ${from} to ${most}${word ? `, or ${word}` : ""}`;
  const against = (limit: string): string => `quantity(string(self)).compareTo(quantity('${limit}'))`;
  const inRange = `${least === "0" ? `${against("0")} == 0 || ` : ""}${against(from)} >= 0 && ${against(most)} <= 0`;
  const problemWith = (value: unknown): string | undefined =>
    word && value === word ? undefined : rateProblem(value, least, most);
  return checked(problemWith, {
    description: `${description} In bit/s: ${range}.`,
    anyOf: [{ type: "integer" }, { type: "string" }],
    "x-kubernetes-int-or-string": true,
    maxLength: MAX_FIGURE_LENGTH,
    ...rules({
      rule: `${word ? `string(self) == '${word}' || ` : ""}${isRate("self")} && (${inRange})`,
      message: `must be a rate in bit/s, ${range}. Write it like 4M or 800k.`,
    }),
  });
}

/** CEL for whether a field is written as a rate. */
function isRate(field: string): string {
  return matches(`string(${field})`, RATE_PATTERN);
}

/** The rate that the user probably meant. */
function rateLike(value: unknown): string {
  const [, digits, prefix] = /^(\d+(?:\.\d+)?)\s*([kmg])(?:b|bps|bit|bit\/s|b\/s)?$/i.exec(String(value)) ?? [];
  return prefix ? `${digits}${prefix.toUpperCase().replace("K", "k")}` : "4M or 800k";
}

/** A field that holds a duration, from `least` to `most`. */
export function duration(least: string, most: string, description: string): z.ZodType<string, string> {
  const problemWith = (value: unknown): string | undefined => {
    const bare = typeof value === "number" || (typeof value === "string" && value.trim() !== "") ? Number(value) : NaN;
    if (bare >= 100) return `${quote(value)} has no unit. Write ${bare}ms or ${bare / 1000}s.`;
    if (bare > 0) return `${quote(value)} has no unit. Write ${bare}s or ${Math.round(bare * 1000)}ms.`;
    const ms = typeof value === "string" ? parseDurationMs(value) : NaN;
    if (Number.isNaN(ms)) return `${quote(value)} is not a duration. Write it like 3s or 500ms.`;
    if (ms >= parseDurationMs(least) && ms <= parseDurationMs(most)) return undefined;
    return `${quote(value)} is out of range. Write a duration from ${least} to ${most}.`;
  };
  return checked(problemWith, {
    description: `${description} From ${least} to ${most}.`,
    type: "string",
    maxLength: MAX_FIGURE_LENGTH,
    ...rules({
      rule: `${matches("self", DURATION_PATTERN)} && duration(self) >= duration('${least}') && duration(self) <= duration('${most}')`,
      message: `must be a duration from ${least} to ${most}. Write it with its unit, like 3s.`,
    }),
  });
}

const TIME_PATTERN = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:Z|[+-]\d\d:\d\d)$/;

/** A field that holds an RFC 3339 time with its zone. */
export function time(description: string): z.ZodType<string, string> {
  const problemWith = (value: unknown): string | undefined => {
    const isTime =
      typeof value === "string" &&
      TIME_PATTERN.test(value) &&
      z.iso.datetime({ offset: true }).safeParse(value).success;
    const fault = value === undefined ? "is missing" : `${quote(value)} is not a time with its zone`;
    return isTime ? undefined : `${fault}. Write it like 2027-03-01T09:00:00Z or 2027-03-01T10:00:00+01:00.`;
  };
  return checked(problemWith, { description, type: "string", format: "date-time", pattern: TIME_PATTERN.source });
}

export function sourceUrl(): z.ZodType<string, string> {
  const problemWith = (value: unknown): string | undefined => {
    if (value === undefined) return "is missing. Name the stream, as in udp://0.0.0.0:5000.";
    if (typeof value !== "string") return 'must be text. Put it in quotes, as in "sample:".';
    if (value.includes("\uFFFD")) return "has bytes that are not UTF-8. Save the file as UTF-8.";
    try {
      parseSourceUrl(value);
      return undefined;
    } catch (error) {
      if (error instanceof SourceUrlError) return error.message;
      throw error;
    }
  };
  return checked(problemWith, { type: "string", minLength: 1, maxLength: MAX_URL_LENGTH });
}

export function secretName(): z.ZodString {
  return z
    .string()
    .max(253)
    .regex(
      /^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$/,
      "must be a Secret's name, in lower-case letters, digits, dots and dashes.",
    );
}

export function s3Region(): z.ZodDefault<z.ZodString> {
  return z
    .string()
    .max(63)
    .regex(/^[-A-Za-z0-9_]+$/, "must be a region's name. Write it like eu-west-1.")
    .default("us-east-1")
    .describe("The region that requests are signed for.");
}

export function zoneName(): z.ZodString {
  return z
    .string()
    .max(63)
    .regex(/^[-.A-Za-z0-9_]+$/, "must be a zone's name, in letters, digits, dots, dashes and underscores.");
}

/** The indexes of the items that are equal to an earlier one. It takes linear time, since a list may be over its limit. */
export function repeatsIn(items: readonly unknown[]): number[] {
  const seen = new Set<unknown>();
  return items.flatMap((item, index) => (seen.size === seen.add(item).size ? [index] : []));
}
