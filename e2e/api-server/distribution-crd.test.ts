import { expect, test } from "vitest";
import { channelObject } from "../kubernetes/support/cluster-channel.ts";
import { tryKubectl } from "../kubernetes/support/kubectl.ts";

const FILM = { url: "https://cdn.example/film.mp4" };

const dryRun = (spec) =>
  tryKubectl(
    ["create", "--dry-run=server", "-o", "json", "-f", "-"],
    JSON.stringify({ ...channelObject("films", { pool: "shops", files: [FILM], ...spec }), kind: "FileDistribution" }),
  );

test("a list at its limit is accepted, and gets the defaults", async () => {
  const files = Array.from({ length: 1000 }, (_, index) => ({ ...FILM, path: `a/${index}`, sha256: "0".repeat(64) }));
  const { stdout, stderr } = await dryRun({ files });
  expect(stderr).toBe("");
  expect(JSON.parse(stdout).spec).toMatchObject({ release: "EachWhenDone", atDeadline: "Wait", angels: { min: 0 } });
});

test.each([
  [{ files: [] }, /spec.files: .* at least 1/],
  [{ files: [{ url: "ftp://me:hunter2@cdn.example/a" }] }, /spec.files\[0\].url: .* no supported scheme/],
  [{ files: [{ ...FILM, path: "../etc/passwd" }] }, /spec.files\[0\].path: .* must be a relative path/],
  [{ files: [{ ...FILM, path: "/etc/passwd" }] }, /spec.files\[0\].path: .* must be a relative path/],
  [{ files: [{ ...FILM, sha256: "abc" }] }, /spec.files\[0\].sha256/],
  [{ files: [{ url: "s3://media/films/", sha256: "0".repeat(64) }] }, /sha256: .* a folder or a prefix/],
  [{ deadline: "tomorrow" }, /spec.deadline/],
  [{ hours: { from: "22:00", to: "22:00" } }, /spec.hours.to: .* the same as from/],
  [{ angels: { min: 9, max: 2 } }, /spec.angels.min: .* more than max/],
  [{ edge: { download: "fast" } }, /spec.edge.download: .* must be a rate/],
])("the API server refuses %j", async (spec, message) => {
  const { stderr } = await dryRun(spec);
  expect(stderr).toMatch(message);
  expect(stderr).not.toContain("hunter2");
});
