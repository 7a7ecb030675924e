import { test } from "vitest";
import { expectToRunOnceInstalled, freshClone } from "../install/installing.ts";
import { need } from "../support/tools.ts";

test("halocast run works from a git URL", { timeout: 900_000 }, async (context) => {
  need(context, "git");
  await expectToRunOnceInstalled(`git+file://${await freshClone()}`);
});
