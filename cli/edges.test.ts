import { dirname } from "node:path";
import { expect, test, vi } from "vitest";
import { stringify } from "yaml";
import { manifest } from "../e2e/support/local-channel.ts";
import { scratchFile } from "../e2e/support/scratch.ts";
import { encodeRoster } from "../operator/roster/format.ts";
import { readForgotten, recordInvitation } from "../operator/roster/records.ts";
import { rosterFolders } from "../operator/runtimes/local/folder-stores.ts";
import { edgesCommand, tokenCommand } from "./cluster-commands.ts";

const DAY_MS = 86_400_000;

function edge(id, state, fields = {}) {
  const plays = [{ channel: "news", picture: state === "stalled" ? "none" : "playing" }];
  const figures = { zone: "north", node: "", address: "192.0.2.1", version: "1.2.0", nat: "cone", uploadBps: 3e6 };
  return {
    id,
    state,
    sinceMs: Date.now() - 3.5 * DAY_MS,
    firstSeenMs: 0,
    ...figures,
    plays,
    continuity: 99.9,
    ...fields,
  };
}

/** A pool and its channel beside a manifest, with this roster. The commands run in this process. */
async function pool(edges, { heardAtMs = Date.now(), revoked = [] } = {}) {
  const shops = {
    apiVersion: "halocast.io/v1alpha1",
    kind: "EdgePool",
    metadata: { name: "shops" },
    spec: { security: { revoked } },
  };
  const file = scratchFile(
    "shops.yaml",
    `${stringify(shops)}---\n${manifest({ source: { url: "sample:" }, edge: { pool: "shops" } }, "news")}`,
  );
  const stores = rosterFolders(dirname(file), "shops");
  if (edges) await stores.roster.write(encodeRoster({ heardAtMs, isSilent: false, edges }));
  const run = async (command, args) => {
    const printed = { stdout: "", stderr: "" };
    const spies = [
      vi.spyOn(console, "log").mockImplementation((line) => (printed.stdout += `${line}\n`)),
      vi.spyOn(console, "error").mockImplementation((line) => (printed.stderr += `${line}\n`)),
      vi.spyOn(process.stdout, "on").mockReturnThis(),
    ];
    command.exitOverride().configureOutput({ writeErr: () => undefined });
    await command.parseAsync([...args, "-f", file], { from: "user" }).catch(({ message }) => (printed.error = message));
    for (const spy of spies) spy.mockRestore();
    return printed;
  };
  return { stores, edges: (...args) => run(edgesCommand(), args), token: (...args) => run(tokenCommand(), args) };
}

const SHOPS = [
  edge("shop-10@t1", "online"),
  edge("shop-9@t1", "online", { plays: [], continuity: undefined, zone: "south" }),
  edge("york@t1", "stalled", { continuity: 12 }),
  edge("leeds@t1", "lost"),
];

test("the list has what needs attention first, and a pooled channel's name leads to its pool's", async () => {
  const { edges } = await pool(SHOPS);
  expect(await edges("news")).toEqual({
    stdout: [
      "NAME         STATE     SITE    VERSION   NAT    UPLOAD   PLAYS              CONTINUITY   LAST SEEN",
      "leeds@t1     lost      north   1.2.0     cone   3M       -                  -            3d ago",
      "york@t1      stalled   north   1.2.0     cone   3M       news(no-picture)   12%          now",
      "shop-9@t1    online    south   1.2.0     cone   3M       -                  -            now",
      "shop-10@t1   online    north   1.2.0     cone   3M       news               99.9%        now",
      "",
    ].join("\n"),
    stderr: "shops has 4 edges: 2 online, 1 stalled, 1 lost.\n",
  });
});

test("filters combine, and a wrong state or name is refused with the right ones", async () => {
  const { edges } = await pool(SHOPS);
  const names = async (...args) =>
    (await edges("--json", ...args)).stdout
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line).name);
  expect(await names("--state", "gone,stalled")).toEqual(["leeds@t1", "york@t1"]);
  expect(await names("--state", "online", "--plays", "news")).toEqual(["shop-10@t1"]);
  expect([await names("--site", "south"), await names("--site", "mars")]).toEqual([["shop-9@t1"], []]);
  expect((await edges("--state", "dark")).error).toContain("Choose among online, stalled");
  expect((await edges("bars")).error).toMatch(/has nothing called bars. Name one of these: shops/);
});

test("a roster that nobody follows calls no edge online, and stored text cannot control the terminal", async () => {
  const { edges } = await pool([edge("york@t1", "online", { version: "1\x1b[2J\nfake" })], {
    heardAtMs: Date.now() - 200_000,
  });
  const { stdout, stderr } = await edges();
  expect(stdout).toMatch(/^NAME.*\nyork@t1 +unknown +north +1 \[2J fake .* 3m ago\n$/);
  expect(stderr).toContain("Check that it and halocast run are running.");
  expect((await (await pool()).edges()).stderr).toContain("No edge of shops has been recorded");
});

test("--forget takes a gone edge off the list at once, and forgets none if a name is wrong", async () => {
  const { edges, stores } = await pool([...SHOPS, edge("pi@t1", "lost"), edge("pi@t2", "stopped")]);
  expect((await edges("--forget", "leeds,york")).error).toContain("york@t1 has not gone");
  expect((await edges("--forget", "pi")).error).toContain("Give one in full: pi@t1, pi@t2.");
  expect((await edges("--forget", "../hull")).error).toContain("has no edge");
  expect((await readForgotten(stores.forgotten)).size).toBe(0);
  await edges("--forget", "leeds,pi@t2");
  expect((await edges("--state", "gone")).stdout).toMatch(/^NAME.*\npi@t1 .*\n$/);
});

test("token --revoke completes a shop's short name, which alone would shut nothing out", async () => {
  const { token } = await pool([...SHOPS, edge("pi@t1", "lost"), edge("pi@t2", "online"), edge("pod-0", "online")]);
  expect((await token("--revoke", "york")).error).toContain("add york@t1 to spec.security.revoked");
  expect((await token("--revoke", "pod-0")).error).toContain("add pod-0 to spec.security.revoked");
  expect((await token("--revoke", "pi")).error).toContain("Give one in full: pi@t1, pi@t2.");
});

test("token --list has the recorded invitations and those that only edges show, and drops long-expired ones", async () => {
  const old = edge("hull@t0", "online", { invitedUntilMs: Date.parse("2099-01-01") });
  const { token, stores } = await pool([...SHOPS, old], { revoked: ["t2"] });
  const record = (id, day, terms = {}) =>
    recordInvitation(
      stores.invitations,
      { id, madeAtMs: day * DAY_MS, expiresAtMs: (day + 30) * DAY_MS, maxUses: 5, ...terms },
      [],
    );
  await Promise.all([record("t1", 0, { renewsForMs: 30 * DAY_MS }), record("t3", 1)]);
  await record("t2", 200, { zone: "north" });
  await stores.invitations.change({ damaged: "{" });
  expect((await token("--list")).stdout.split("\n").map((line) => line.split(/ +/))).toEqual([
    ["ID", "MADE", "EXPIRES", "USES", "ZONE", "RENEWABLE", "REVOKED"],
    ["t0", "unrecorded", "2099-01-01T00:00:00Z", "1/?", "-", "no", "no"],
    ["t1", "1970-01-01T00:00:00Z", "1970-01-31T00:00:00Z(expired)", "3/5", "-", "yes", "no"],
    ["t2", "1970-07-20T00:00:00Z", "1970-08-19T00:00:00Z(expired)", "0/5", "north", "no", "yes"],
    [""],
  ]);
});
