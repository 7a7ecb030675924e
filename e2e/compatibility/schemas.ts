// Compares what two JSON Schemas accept.
import { parseDurationMs, parseRateBps } from "../../common/base/units.ts";

/**
 * Each pattern that has been replaced by one which accepts at least as much, as `released: today`. That cannot be read
 * from the patterns, so a change must be listed.
 */
export const WIDER_PATTERNS = {};

const LOWER_BOUNDS = ["minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"];
const UPPER_BOUNDS = ["maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"];

/** Each field of a schema by its path, with its types, its default, and what restricts its values. */
export function fieldsOf(schema, path = "", isOptional = false) {
  const alternatives = schema.anyOf ?? [schema];
  const merged = Object.assign({}, ...alternatives, schema);
  const { default: byDefault, enum: values, pattern, required = [], properties = {} } = merged;
  const inner = [merged.items, merged.additionalProperties].find((one) => typeof one === "object");
  const bounds = { ...pick(merged, [...LOWER_BOUNDS, ...UPPER_BOUNDS]), ...boundsInRules(merged) };
  const types = alternatives.flatMap(({ type }) => type ?? []);
  return Object.assign(
    { [path]: { types, byDefault, values, pattern, bounds, isOptional } },
    inner && fieldsOf(inner, `${path}[]`),
    ...Object.entries(properties).map(([name, field]) => fieldsOf(field, `${path}.${name}`, !required.includes(name))),
  );
}

const pick = (object, keys) => Object.fromEntries(Object.entries(object).filter(([key]) => keys.includes(key)));

/** Durations and rates are text, so a CRD has their bounds in CEL rules. Other rules are tried on examples instead. */
function boundsInRules({ "x-kubernetes-validations": validations = [] }) {
  const rules = validations.map(({ rule }) => rule).join("\n");
  const found = (pattern, parse) =>
    [...rules.matchAll(pattern)].map(({ groups }) => [groups.sign === ">" ? "minimum" : "maximum", parse(groups.text)]);
  return Object.fromEntries([
    ...found(/duration\(self\) (?<sign>[<>])= duration\('(?<text>\w+)'\)/g, parseDurationMs),
    ...found(/self\)\)\.compareTo\(quantity\('(?<text>\w+)'\)\) (?<sign>[<>])= 0/g, parseRateBps),
  ]);
}

/** Lists each way in which today's fields refuse, or read differently, a value that the released ones accepted. */
export function narrowings(released, today, widerPatterns = WIDER_PATTERNS) {
  const parentOf = (path) => (path.endsWith("[]") ? path.slice(0, -2) : path.replace(/\.[^.]*$/, ""));
  const isNewlyDemanded = ([path, { isOptional, byDefault }]) =>
    !isOptional && byDefault === undefined && !(path in released) && parentOf(path) in released;
  return [
    ...Object.entries(released).flatMap(([path, was]) =>
      (today[path] ? changesIn(was, today[path], widerPatterns) : ["is gone"]).map((change) => `${path} ${change}`),
    ),
    ...Object.entries(today).flatMap((field) => (isNewlyDemanded(field) ? [`${field[0]} is new and required`] : [])),
  ];
}

function changesIn(was, is, widerPatterns) {
  const dropped = (before, now) => before.filter((one) => !now.includes(one)).map((one) => `refuses ${one}`);
  const isTighter = ([name, bound]) =>
    LOWER_BOUNDS.includes(name) ? bound > (was.bounds[name] ?? -Infinity) : bound < (was.bounds[name] ?? Infinity);
  const [oldDefault, newDefault] = [was, is].map(({ byDefault }) => JSON.stringify(byDefault));
  return [
    ...dropped(was.types, is.types),
    ...(is.values ? dropped(was.values ?? ["what is not in its new list of values"], is.values) : []),
    ...Object.entries(is.bounds)
      .filter(isTighter)
      .map(([name, bound]) => `has a tighter ${name}, ${bound}`),
    ![undefined, was.pattern, widerPatterns[was.pattern]].includes(is.pattern) &&
      `has the pattern ${is.pattern}. If that refuses nothing more, list it in WIDER_PATTERNS`,
    was.isOptional && !is.isOptional && "is no longer optional",
    oldDefault !== undefined && oldDefault !== newDefault && `had the default ${oldDefault}, and has ${newDefault}`,
  ].filter(Boolean);
}
