import { readdirSync, readFileSync } from "node:fs";
import { parse } from "yaml";
import { output } from "../support/tools.ts";

/** Lists each place at which `today` lacks something that `released` has. A list may gain items, and an object fields. */
export function losses(released, today, path = "") {
  if (typeof released !== "object" || released === null || typeof today !== "object" || today === null)
    return Object.is(released, today)
      ? []
      : [`${path} was ${JSON.stringify(released)}, and is ${JSON.stringify(today)}`];
  if (!Array.isArray(released))
    return Object.entries(released).flatMap(([key, value]) => losses(value, today[key], `${path}.${key}`));
  const isKept = (item) => Array.isArray(today) && today.some((other) => losses(item, other).length === 0);
  return released.filter((item) => !isKept(item)).map((item) => `${path} lacks ${JSON.stringify(item)}`);
}

/** A JSON value with the name of its type in place of each figure and text. */
export function shapeOf(value) {
  if (typeof value !== "object" || value === null) return typeof value;
  if (Array.isArray(value)) return value.map(shapeOf);
  return Object.fromEntries(Object.entries(value).map(([key, one]) => [key, shapeOf(one)]));
}

/**
 * What users can rely on in a JSON Schema, by each field's path: its type, its default, the values that it takes, and
 * that it may be left out. Numeric bounds and CEL rules are tried on examples instead.
 */
export function fieldsOf(schema, path = "", isOptional = false) {
  const {
    type,
    default: byDefault,
    enum: values,
    required = [],
    properties = {},
    items,
    additionalProperties,
  } = schema;
  const inner = [items, additionalProperties].find((one) => typeof one === "object");
  const facts = { exists: true, type, byDefault, values, isOptional: isOptional || undefined };
  return Object.assign(
    { [path]: Object.fromEntries(Object.entries(facts).filter(([, fact]) => fact !== undefined)) },
    inner && fieldsOf(inner, `${path}[]`),
    ...Object.entries(properties).map(([name, field]) => fieldsOf(field, `${path}.${name}`, !required.includes(name))),
  );
}

/** Lists the fields that today's schema demands in an object which the released schema let users write without them. */
export function newDemands(releasedFields, todaysFields) {
  const isDemanded = ([path, { isOptional, byDefault }]) =>
    !isOptional &&
    byDefault === undefined &&
    !(path in releasedFields) &&
    path.replace(/\.[^.]*$/, "") in releasedFields;
  return Object.entries(todaysFields)
    .filter(isDemanded)
    .map(([path]) => path);
}

/** The names of each custom resource in a checkout, and its versions' fields and columns. */
export function resourcesIn(folder) {
  const resourceIn = (file) => {
    const { group, scope, names, versions } = parse(readFileSync(`${folder}/crds/${file}`, "utf8")).spec;
    const versionOf = ({ name, served, subresources, schema, additionalPrinterColumns }) => [
      name,
      {
        served,
        subresources,
        fields: fieldsOf(schema.openAPIV3Schema),
        columns: additionalPrinterColumns.map((one) => one.name),
      },
    ];
    return [names.kind, { group, scope, names, versions: Object.fromEntries(versions.map(versionOf)) }];
  };
  return Object.fromEntries(readdirSync(`${folder}/crds`).map(resourceIn));
}

export function chartValuesIn(folder) {
  const read = (file) => readFileSync(`${folder}/charts/halocast/${file}`, "utf8");
  return { fields: fieldsOf(JSON.parse(read("values.schema.json"))), defaults: parse(read("values.yaml")) };
}

/** Each command of a built checkout, with the flags that its `--help` lists. */
export async function commandsIn(folder) {
  const commands = {};
  for (const program of ["main", "kubectl-halocast"]) {
    const helpOn = (...args) => output(process.execPath, [`${folder}/dist/cli/${program}.js`, ...args, "--help"]);
    for (const [, name] of (await helpOn()).matchAll(/^ {2}([a-z]+) \[options\]/gm))
      commands[`${program} ${name}`] = flagsIn(await helpOn(name));
  }
  return commands;
}

function flagsIn(help) {
  const entries = help.split(/^ {2}(?=-)/m).map((entry) => entry.replace(/\s+/g, " "));
  const flagIn = (entry) => {
    const [, short, long, argument] = /^(?:(-\w), )?(--[\w-]+)( <)?/.exec(entry);
    const [variable, byDefault] = [/env: (\w+)/, /\(default: (.*?)[,)]/].map((pattern) => pattern.exec(entry)?.[1]);
    const facts = Object.entries({ short, takesValue: Boolean(argument), variable, byDefault });
    return [long, Object.fromEntries(facts.filter(([, fact]) => fact !== undefined))];
  };
  return Object.fromEntries(entries.slice(1).map(flagIn));
}

/** Each metric of a checkout's reference page, which is generated from the tables that the processes serve. */
export function metricsIn(folder) {
  const rows = readFileSync(`${folder}/docs/reference/metrics.md`, "utf8").matchAll(
    /^\| `(halocast_\w+)` \| (\w+) \|(.*?)\|/gm,
  );
  return Object.fromEntries(
    [...rows].map(([, name, type, labels]) => [name, { type, labels: labels.match(/\w+/g) ?? [] }]),
  );
}

export function alertsIn(folder) {
  const { groups } = parse(readFileSync(`${folder}/charts/halocast/files/alerts.yaml`, "utf8"));
  return groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));
}
