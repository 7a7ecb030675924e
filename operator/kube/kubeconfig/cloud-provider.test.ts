import { expect, test } from "vitest";
import { scratchFile } from "../../../e2e/support/scratch.ts";
import { cloudProviderToken } from "./cloud-provider.ts";

test("a stored token is used until it expires, and then the command's", async () => {
  const script = scratchFile("gcloud.js", 'console.log(JSON.stringify({ credential: { access_token: "new" } }))');
  const command = { "cmd-path": process.execPath, "cmd-args": script, "token-key": "{.credential.access_token}" };
  const tokens = [
    {},
    { expiry: "2999-01-01T00:00:00Z" },
    { expiry: "2020-01-01T00:00:00Z" },
    { "expires-on": "1" },
  ].map((expiry) => cloudProviderToken({ "access-token": "old", ...expiry, ...command }));
  expect(await Promise.all(tokens)).toEqual(["old", "old", "new", "new"]);
  await expect(cloudProviderToken({ "access-token": "old", "expires-on": "1" })).rejects.toThrow("Use an exec plugin");
});
