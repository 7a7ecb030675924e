// What a release offered in manifests, chart values, flags and metrics is all offered today.
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { check, checkChannel } from "../../operator/channel/check.ts";
import { scenarioSchema } from "../../simulator/scenario/schema.ts";
import { CLI } from "../support/local-channel.ts";
import { SPECS } from "../support/specs.ts";
import { output } from "../support/tools.ts";
import {
  alertsIn,
  chartValuesIn,
  commandsIn,
  fieldsOf,
  losses,
  metricsIn,
  newDemands,
  resourcesIn,
  shapeOf,
} from "./interfaces.ts";
import { releasedCheckout, RELEASES } from "./releases.ts";

describe.for(RELEASES)("release $name", ({ commit }) => {
  test("keeps every field of its resources, with its type, default and values, and none is newly demanded", async (context) => {
    const [released, today] = [await releasedCheckout(context, commit), "."].map(resourcesIn);
    expect(released.StreamChannel.versions.v1alpha1.fields[".spec.qos.latency"]).toMatchObject({ byDefault: "3s" });
    expect(losses(released, today)).toEqual([]);
    for (const [kind, { versions }] of Object.entries(released))
      for (const [version, { fields }] of Object.entries(versions))
        expect(newDemands(fields, today[kind].versions[version].fields)).toEqual([]);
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
    const [released, today] = folders.map((folder) => ({ ...chartValuesIn(folder), alerts: alertsIn(folder) }));
    expect([released.fields[".webhook.failurePolicy"].values, released.alerts[0]]).toEqual([
      ["Fail", "Ignore"],
      expect.any(String),
    ]);
    expect([...losses(released, today), ...newDemands(released.fields, today.fields)]).toEqual([]);
  });

  test("keeps every command and flag, with its variable and its default", async (context) => {
    const [released, today] = await Promise.all([await releasedCheckout(context, commit), "."].map(commandsIn));
    expect(released["main edge"]["--http-port"]).toEqual({
      takesValue: true,
      variable: "HALOCAST_HTTP_PORT",
      byDefault: "8080",
    });
    expect(released["kubectl-halocast status"]["--namespace"].short).toBe("-n");
    expect(losses(released, today)).toEqual([]);
  });

  test("keeps every metric, with its type, its labels and their values", async (context) => {
    const [released, today] = [await releasedCheckout(context, commit), "."].map(metricsIn);
    expect(released.halocast_blocks_total).toEqual({ type: "counter", labels: ["outcome", "on_time", "late", "lost"] });
    expect(Object.keys(released)).toContain("halocast_operator_leader");
    expect(losses(released, today)).toEqual([]);
  });
});

test("the comparison finds a field that is gone, changed, narrowed or newly demanded, and passes additions", () => {
  const schema = (properties, required) => fieldsOf({ type: "object", properties, required });
  const [mode, size] = [{ type: "string", enum: ["a", "b"], default: "a" }, { type: "integer" }];
  const released = schema({ mode, size });
  const foundIn = (today) => [...losses(released, today), ...newDemands(released, today)];
  expect(foundIn(schema({ mode: { ...mode, enum: ["c", "b", "a"] }, size, more: size }))).toEqual([]);
  expect(foundIn(schema({ mode }))).toEqual([expect.stringMatching(/size was .* and is undefined/)]);
  expect(foundIn(schema({ mode: { ...mode, enum: ["b"], default: "b" }, size }))).toEqual([
    '..mode.byDefault was "a", and is "b"',
    '..mode.values lacks "a"',
  ]);
  expect(foundIn(schema({ mode, size, more: size }, ["size", "more"]))).toEqual([
    "..size.isOptional was true, and is undefined",
    ".more",
  ]);
});
