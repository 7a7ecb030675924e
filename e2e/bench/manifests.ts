// How the time to read a manifest or a scenario grows with its size, in the shapes that could make it more than linear.
import { inputProblems } from "../../operator/api/input-problems.ts";
import { parseManifest } from "../../operator/api/manifest.ts";
import { MAX_FILE_BYTES } from "../../operator/api/yaml-file.ts";
import { MAX_URL_LENGTH } from "../../common/source-url/source-url.ts";
import { parseScenario } from "../../simulator/scenario/schema.ts";
import { printRows, under } from "./targets.ts";

const HEAD = "apiVersion: halocast.io/v1alpha1\nkind: StreamChannel\nmetadata: {name: a}\nspec:\n";
const CHANNEL = `${HEAD}  source: {url: "sample:"}\n`;
const SCENARIO = 'kind: Scenario\nchannel: {source: {url: "sample:"}}\n';
/** Each file is timed at its full size and at this fraction of it. Linear time grows by 8, and quadratic time by 64. */
const SMALL = 1 / 8;
/** The ratio of shorter times than this is noise. */
const LEAST_MS = 5;

/** A start, a part that is repeated with a new name in the place of each $, an end, and perhaps a full size. */
const SHAPES = {
  "unknown keys": [CHANNEL, "  k$: 1\n"],
  "anchors and aliases": [`${CHANNEL}status: [`, "&$ 1,*$,", "]"],
  "merge keys": [`${CHANNEL}status: [&a {a: 1},`, "{<<: *a},", "]"],
  "lists as keys": [`${CHANNEL}status: {`, "&$ [$]: 1,", "}"],
  "an ordered map": [`%YAML 1.1\n---\n${CHANNEL}status: !!omap [`, "k$: 1,", "]"],
  nesting: [`${CHANNEL}status: `, "["],
  documents: [CHANNEL, "---\nkind: StreamChannel\n"],
  "syntax errors": [`${CHANNEL}status: [`, ",", "]"],
  "line separators": [`${CHANNEL}status: ]`, "\u2028"],
  "revoked ids": [`${CHANNEL}  security: {revoked: [`, "k$,", "]}"],
  containers: [`${CHANNEL}  edge: {podTemplate: {spec: {containers: [`, "{name: k$},", "]}}}"],
  "groups that faults name": [`${SCENARIO}edges: [{count: 1}]\nfaults: [`, "{at: 1s, kind: Crash, group: k$},", "]"],
  "a long host": [`${CHANNEL}  outside: {registrar: {host: `, "a.", "!}}"],
  "a long bucket URL": [`${CHANNEL}  store: {bucket: {url: "http://a`, "/a", '!"}}'],
  "a long push URL": [`${CHANNEL}  playout: {push: [{url: "udp://[::1]:1?`, "localaddr=:::&", '!"}]}'],
  "a long rate": [`${CHANNEL}  edge: {upload: "`, "1", '!"}'],
  "a long label": [`${CHANNEL}  edge: {nodeSelector: {? `, "a.", "! : a}}"],
  "a bad source URL": [`${HEAD}  source: {url: "http://`, "://", '"}', MAX_URL_LENGTH],
  "a source URL of colons": [`${HEAD}  source: {url: "http://${":".repeat(40)}`, "/://::::", '"}', MAX_URL_LENGTH],
};

function cpuMs([start, part, end = "", fullBytes = MAX_FILE_BYTES], share) {
  const parts = [start];
  for (let index = 0, bytes = start.length + end.length; bytes < share * fullBytes - 64; index++) {
    parts.push(part.replaceAll("$", index.toString(36)));
    bytes += Buffer.byteLength(parts.at(-1));
  }
  const file = Buffer.from(parts.join("") + end);
  const before = process.cpuUsage();
  if (start.startsWith(SCENARIO)) parseScenario(file);
  else for (const { value } of parseManifest(file).documents) inputProblems(value);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

console.log("\nMeasured: by how much the CPU time grows for a file of eight times the size");
const times = Object.entries(SHAPES).map(([name, shape]) => [name, cpuMs(shape, SMALL), cpuMs(shape, 1)]);
printRows([
  ...times.map(([name, smallMs, fullMs]) => [name, fullMs / Math.max(LEAST_MS, smallMs), under(16)]),
  ["the slowest at full size, ms", Math.max(...times.map(([, , fullMs]) => fullMs))],
]);
