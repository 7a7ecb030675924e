// What a release offered in manifests, chart values, flags and metrics is all offered today.
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { check, checkChannel } from "../../operator/api/check.ts";
import { scenarioSchema } from "../../simulator/scenario/schema.ts";
import { CLI } from "../support/local-channel.ts";
import { SPECS } from "../support/specs.ts";
import { output } from "../support/tools.ts";
import {
  alertsIn,
  chartValuesIn,
  commandsIn,
  losses,
  metricsIn,
  newlyRequired,
  resourceFieldsIn,
  resourcesIn,
  shapeOf,
} from "./interfaces.ts";
import { releasedCheckout, RELEASES } from "./releases.ts";
import { fieldsOf, narrowings } from "./schemas.ts";

describe.for(RELEASES)("release $name", ({ commit }) => {
  test("keeps its resources, and every field with its type, its default and all the values that it took", async (context) => {
    const folders = [await releasedCheckout(context, commit), "."];
    const [released, today] = folders.map(resourceFieldsIn);
    const field = (path) => released[`StreamChannel/v1alpha1.spec.${path}`];
    expect(field("qos.latency")).toMatchObject({ byDefault: "3s", bounds: { minimum: 100, maximum: 60_000 } });
    expect(field("angels.upload").bounds.minimum).toBe(10_000);
    expect([...losses(...folders.map(resourcesIn)), ...narrowings(released, today)]).toEqual([]);
  });

  test("has each spec that it accepted at a limit accepted today, with the same meaning", async (context) => {
    const released = await import(`${await releasedCheckout(context, commit)}/dist/operator/channel/check.js`);
    const accepted = SPECS.flatMap((spec) => {
      const object = {
        apiVersion: "halocast.io/v1alpha1",
        kind: "StreamChannel",
        metadata: { name: "tv" },
        spec: { source: { url: "sample:" }, ...spec },
      };
      const { channel } = released.checkChannel(object);
      return channel
        ? [losses(channel.spec, checkChannel(object).channel?.spec, JSON.stringify(spec).slice(0, 200))]
        : [];
    });
    expect(accepted.length).toBeGreaterThan(60);
    expect(accepted.flat()).toEqual([]);
  });

  test("has its example manifests validated and planned today, with every field of the answers", async (context) => {
    const folder = await releasedCheckout(context, commit);
    const files = readdirSync(`${folder}/examples`).filter((name) => name.endsWith(".yaml"));
    expect(files).toContain("townhall.yaml");
    const answers = (...args) =>
      Promise.all(
        [`${folder}/dist/cli/main.js`, CLI].map(async (cli) =>
          JSON.parse(await output(process.execPath, [cli, ...args, "--json"])),
        ),
      );
    for (const file of files)
      expect(losses(...(await answers("validate", "-f", `${folder}/examples/${file}`)))).toEqual([]);
    const plans = await answers("plan", "-f", `${folder}/examples/townhall.yaml`, "--edges", "40");
    expect(losses(...plans.map(shapeOf))).toEqual([]);
  });

  test("has its example scenarios accepted today", async (context) => {
    const folder = `${await releasedCheckout(context, commit)}/examples/scenarios`;
    const problemsIn = (file) => check(scenarioSchema, parse(readFileSync(`${folder}/${file}`, "utf8"))).problems ?? [];
    expect(readdirSync(folder)).toContain("bad-day.yaml");
    expect(readdirSync(folder).flatMap(problemsIn)).toEqual([]);
  });

  test("keeps every chart value and its default, and every alert", async (context) => {
    const folders = [await releasedCheckout(context, commit), "."];
    const [[released, today], alerts] = [folders.map(chartValuesIn), folders.map(alertsIn)];
    expect(released.fields[".webhook.failurePolicy"].values).toEqual(["Fail", "Ignore"]);
    expect(alerts[0]).toContainEqual({ alert: "HalocastContinuityLow", labels: { severity: "critical" } });
    expect(narrowings(released.fields, today.fields)).toEqual([]);
    expect([...losses(released.defaults, today.defaults), ...losses(...alerts)]).toEqual([]);
  });

  test("keeps every command and flag, with its variable, its default and the values that it took", async (context) => {
    const [released, today] = await Promise.all([await releasedCheckout(context, commit), "."].map(commandsIn));
    expect(released["main edge"]["--http-port"]).toEqual({
      takesValue: true,
      variable: "HALOCAST_HTTP_PORT",
      byDefault: 8080,
      values: ["0", "1", "10000", "16384", "65535"],
      isOptional: true,
    });
    expect(released["kubectl-halocast status"]["--namespace"].short).toBe("-n");
    expect(newlyRequired({ "main run": {} }, today)).toEqual(["main run newly requires --file"]);
    expect([...losses(released, today), ...newlyRequired(released, today)]).toEqual([]);
  });

  test("keeps every metric, with its type, its labels and their values", async (context) => {
    const [released, today] = [await releasedCheckout(context, commit), "."].map(metricsIn);
    expect(released.halocast_blocks_total).toEqual({ type: "counter", labels: ["outcome", "on_time", "late", "lost"] });
    expect(Object.keys(released)).toContain("halocast_operator_leader");
    expect(losses(released, today)).toEqual([]);
  });
});

describe("the comparison of schemas", () => {
  const upTo = (most) => ({ "x-kubernetes-validations": [{ rule: `duration(self) <= duration('${most}')` }] });
  const FIELDS = {
    mode: { type: "string", enum: ["a", "b"], default: "a" },
    size: { type: "integer", maximum: 9 },
    tag: { anyOf: [{ type: "string", pattern: "^a$" }, { type: "integer" }] },
    wait: { type: "string", ...upTo("1m") },
  };
  const schema = (properties, required) => fieldsOf({ type: "object", properties, required });
  const foundAfter = (changes, required, patterns = {}) =>
    narrowings(schema(FIELDS), schema({ ...FIELDS, ...changes }, required), patterns);

  test.for([
    [".mode refuses a", { mode: { ...FIELDS.mode, enum: ["b"] } }],
    ['.mode had the default "a", and has "b"', { mode: { ...FIELDS.mode, default: "b" } }],
    [".size has a tighter maximum, 8", { size: { type: "integer", maximum: 8 } }],
    [".size has a tighter minimum, 0", { size: { ...FIELDS.size, minimum: 0 } }],
    [".size refuses what is not in its new list", { size: { ...FIELDS.size, enum: [1] } }],
    [".size is no longer optional", {}, ["size"]],
    [".tag refuses integer", { tag: FIELDS.tag.anyOf[0] }],
    [".wait has the pattern ^b$", { wait: { ...FIELDS.wait, pattern: "^b$" } }],
    [".wait has a tighter maximum, 59000", { wait: { type: "string", ...upTo("59s") } }],
    [".more is new and required", { more: FIELDS.size }, ["more"]],
  ])("finds that %s", ([found, changes, required]) => {
    expect(foundAfter(changes, required)).toEqual([expect.stringContaining(found)]);
  });

  test("finds a field that is gone", () => {
    expect(narrowings(schema({ size: FIELDS.size }), schema({}))).toEqual([".size is gone"]);
  });

  test("passes new fields and values, wider bounds, and a wider pattern that is listed", () => {
    const wider = {
      mode: { ...FIELDS.mode, enum: ["c", "b", "a"] },
      size: { anyOf: [{ type: "integer" }, { type: "string" }] },
      tag: { anyOf: [{ type: "string", pattern: "^a+$" }, { type: "integer" }] },
      wait: { type: "string", ...upTo("1h") },
      more: FIELDS.size,
    };
    expect(foundAfter(wider, [], { "^a$": "^a+$" })).toEqual([]);
  });
});
