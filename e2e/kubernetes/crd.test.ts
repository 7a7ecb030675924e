import { expect, test } from "vitest";
import { checkChannel } from "../../operator/api/check.ts";
import { SPECS } from "../support/specs.ts";
import { channelObject, SOURCE } from "./support/cluster-channel.ts";
import { get, kubectl, tryKubectl } from "./support/kubectl.ts";
import { CRD } from "./support/release.ts";

const dryRun = (object, ...args) =>
  tryKubectl(["create", "--dry-run=server", ...args, "-f", "-"], JSON.stringify(object));

test("the API server refuses exactly what validate refuses", async () => {
  const objects = SPECS.map((spec, index) => channelObject(`case-${index}`, { source: SOURCE, ...spec }));
  objects.push(
    ...["7up", "a.b", "x".repeat(40), "x".repeat(41)].map((name) => channelObject(name, { source: SOURCE })),
  );
  const input = objects.map((object) => JSON.stringify(object)).join("\n");
  const { stdout } = await tryKubectl(["create", "--dry-run=server", "-o", "name", "-f", "-"], input);
  const admitted = objects.filter(({ metadata }) => stdout.includes(`/${metadata.name}\n`));
  const valid = objects.filter((object) => checkChannel(object).channel);
  const inShort = (list) => list.map(({ metadata, spec }) => `${metadata.name} ${JSON.stringify(spec).slice(0, 200)}`);
  expect(inShort(admitted)).toEqual(inShort(valid));
  expect([valid.length, objects.length - valid.length].map((count) => count > 60)).toEqual([true, true]);
});

test("a refusal names the field and the remedy, and never repeats the URL", async () => {
  const spec = { source: { url: "ftp://user:hunter2@origin.example" }, qos: { latency: "3" }, angels: { min: 9 } };
  const { stderr } = await dryRun(channelObject("wrong", spec));
  expect(stderr).toMatch(/spec.source.url: .* Begin it with udp:/);
  expect(stderr).toMatch(/spec.qos.latency: .* like 3s/);
  expect(stderr).toMatch(/spec.angels.min: .* Lower min or raise max/);
  expect(stderr).not.toContain("hunter2");
});

test("the API server fills in the same defaults as validate, and takes the examples", async () => {
  const smallest = channelObject("small", { source: { url: "sample:" } });
  const stored = JSON.parse((await dryRun(smallest, "-o", "json")).stdout);
  expect(stored.spec).toEqual(checkChannel(smallest).channel.spec);
  const outside = { registrar: { host: "a", service: {} }, cloud: { host: "b" } };
  const open = channelObject("open", { source: { url: "sample:" }, outside });
  expect(JSON.parse((await dryRun(open, "-o", "json")).stdout).spec).toEqual(checkChannel(open).channel.spec);
  expect(await tryKubectl(["apply", "--dry-run=server", "-f", "examples"])).toMatchObject({ code: 0 });
});

test("a channel that no operator has seen reads as in progress, and every field explains itself", async () => {
  const { stdout } = await dryRun(channelObject("unseen", { source: SOURCE }), "-o", "json");
  expect(JSON.parse(stdout).status).toEqual({ observedGeneration: -1 });

  const undescribed = ({ properties = {} }, path) =>
    Object.entries(properties).flatMap(([name, field]) => [
      ...(field.description ? [] : [`${path}.${name}`]),
      ...undescribed(field.items ?? field, `${path}.${name}`),
    ]);
  const { spec, status } = (await get(CRD)).spec.versions[0].schema.openAPIV3Schema.properties;
  expect(undescribed({ properties: { spec, status, bare: {} } }, "")).toEqual([".bare"]);
  expect(await kubectl("explain", "sch.spec.qos.latency")).toContain("The time that a block has to reach every edge.");
});
