import { readdirSync, readFileSync } from "node:fs";
import { parse } from "yaml";
import { output } from "../support/tools.ts";
import { fieldsOf } from "./schemas.ts";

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

/** The names of each custom resource in a checkout, and its versions' columns. */
export function resourcesIn(folder) {
  const resourceOf = ({ group, scope, names, versions }) => {
    const versionOf = ({ name, served, subresources, additionalPrinterColumns }) => [
      name,
      {
        served,
        subresources,
        columns: additionalPrinterColumns.map((one) => one.name),
      },
    ];
    return [names.kind, { group, scope, names, versions: Object.fromEntries(versions.map(versionOf)) }];
  };
  return Object.fromEntries(crdsIn(folder).map(resourceOf));
}

/** The fields of every version of every custom resource, with paths like `StreamChannel/v1alpha1.spec.qos`. */
export function resourceFieldsIn(folder) {
  const fieldsIn = ({ names, versions }) =>
    versions.map(({ name, schema }) => fieldsOf(schema.openAPIV3Schema, `${names.kind}/${name}`, true));
  return Object.assign({}, ...crdsIn(folder).flatMap(fieldsIn));
}

function crdsIn(folder) {
  return readdirSync(`${folder}/crds`).map((file) => parse(readFileSync(`${folder}/crds/${file}`, "utf8")).spec);
}

export function chartValuesIn(folder) {
  const read = (file) => readFileSync(`${folder}/charts/halocast/${file}`, "utf8");
  return { fields: fieldsOf(JSON.parse(read("values.schema.json"))), defaults: parse(read("values.yaml")) };
}

/** Each command of a built checkout, with its arguments by position and its flags by name. */
export async function commandsIn(folder) {
  const commands = {};
  for (const program of ["main", "kubectl-halocast"]) {
    const lister = ["e2e/compatibility/list-commands.js", `${folder}/dist/cli/${program}.js`];
    for (const [name, flags] of Object.entries(JSON.parse(await output(process.execPath, lister))))
      commands[`${program} ${name}`] = flags;
  }
  return commands;
}

/** Lists the flags and arguments that a released command did not have, and requires today. */
export function newlyRequired(releasedCommands, todaysCommands) {
  return Object.entries(releasedCommands).flatMap(([command, flags]) =>
    Object.entries(todaysCommands[command] ?? {})
      .filter(([flag, { isOptional, byDefault }]) => !(flag in flags) && !isOptional && byDefault === undefined)
      .map(([flag]) => `${command} newly requires ${flag}`),
  );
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

/** Each alert with its labels, by which users route it. */
export function alertsIn(folder) {
  const { groups } = parse(readFileSync(`${folder}/charts/halocast/files/alerts.yaml`, "utf8"));
  return groups.flatMap(({ rules }) => rules.map(({ alert, labels }) => ({ alert, labels })));
}
