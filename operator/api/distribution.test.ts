import { expect, test } from "vitest";
import { stringify } from "yaml";
import { parseResources } from "./manifest.ts";
import { formatProblem } from "./yaml-file.ts";

const FILM = { url: "https://cdn.example/film.mp4" };

const document = (spec, name = "films") =>
  stringify({
    apiVersion: "halocast.io/v1alpha1",
    kind: "FileDistribution",
    metadata: { name },
    spec: { pool: "shops", files: [FILM], ...spec },
  });
const problemsOf = (text) =>
  parseResources(Buffer.from(text))
    .problems.map((problem) => formatProblem("f.yaml", problem))
    .join("\n");

test("files, objects, prefixes and folders may be mixed", () => {
  const files = [FILM, { url: "s3://media/a/" }, { url: "file:films/", path: "b" }, { ...FILM, path: "c/film.mp4" }];
  expect(problemsOf(document({ files }))).toBe("");
});

test.each([
  [{ files: [{ url: "ftp://me:hunter2@a.example/b" }] }, /files.0.url: has no supported scheme/],
  [{ files: [{ url: "https://a.example/?hunter2" }] }, /url: does not end in a file's name/],
  [{ files: [{ url: "https://a.example/..%2Fb" }] }, /url: does not end in a file's name/],
  [{ files: [{ ...FILM, path: "../b" }] }, /path: .* would leave the distribution's folder/],
  [{ files: [FILM, FILM] }, /files.1: .* Two files have the path "film.mp4"/],
  [{ files: [{ url: "file:films/", sha256: "0".repeat(64) }] }, /sha256: cannot be given for a folder/],
  [{ files: [{ url: 5 }] }, /url: "5" must be text/],
  [{ deadline: "2027-03-01T06:00:00" }, /deadline: .* not a time with its zone/],
  [{ hours: { from: "22:00", to: "6am" } }, /hours.to: must be a time of day/],
  [{ hours: { from: "22:00", to: "06:00", timeZone: "Leeds" } }, /timeZone: is not an IANA time zone/],
  [{ angels: { min: 9 } }, /angels.min: 9 is more than max/],
])("%j is refused, without its URL", (spec, message) => {
  const problems = problemsOf(document(spec));
  expect(problems).toMatch(message);
  expect(problems).not.toContain("hunter2");
});

test("a pool takes 20 distributions", () => {
  const file = (count) => Array.from({ length: count }, (_, index) => document({}, `f${index}`)).join("---\n");
  expect([problemsOf(file(20)), problemsOf(file(21))]).toEqual(["", expect.stringContaining("has 20 distributions")]);
});
