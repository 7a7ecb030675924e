import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { need, output } from "../support/tools.ts";

const RULES = "charts/halocast/files/alerts.yaml";
const CASES = "e2e/monitoring/alerts.test.yaml";
const read = (path) => parse(readFileSync(path, "utf8"));

test("promtool passes the alert rules and their unit tests", async (context) => {
  need(context, "promtool");
  expect(await output("promtool", ["check", "rules", RULES])).toContain("SUCCESS");
  expect(await output("promtool", ["test", "rules", CASES])).toContain("SUCCESS");
});

test("each alert has a case in which it fires, one in which it does not, and a section in the runbook", () => {
  const alerts = read(RULES).groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));
  const cases = read(CASES).tests.flatMap(({ alert_rule_test }) => alert_rule_test);
  const tested = (fires) =>
    alerts.filter((name) => cases.some((one) => one.alertname === name && fires === "exp_alerts" in one));
  const sections = [...readFileSync("docs/runbook.md", "utf8").matchAll(/^## (\w+)$/gm)].map(([, name]) => name);
  expect([tested(true), tested(false), sections]).toEqual([alerts, alerts, alerts]);
});
