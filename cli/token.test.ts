import { jwtVerify } from "jose/jwt/verify";
import { createPublicKey } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { json } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { stringify } from "yaml";
import { CLI, manifest } from "../e2e/support/local-channel.ts";
import { scratchFile } from "../e2e/support/scratch.ts";
import { attempt } from "../e2e/support/tools.ts";
import { channelWith } from "../operator/controller/testing/operator.ts";
import { keysOf } from "../operator/controller/channel-keys.ts";
import { readInvitation } from "../common/identity/invitation.ts";
import { Root } from "../common/identity/root.ts";
import { tokenCommand } from "./cluster-commands.ts";
import { readMemberFlags } from "./member.ts";

const SECRET = "01".repeat(32);
const SPEC = {
  source: { url: "sample:" },
  outside: { registrar: { host: "tv.example" }, cloud: { host: "tv.example" } },
  playout: { signedUrls: true },
};
const HOUR_MS = 3_600_000;

/** Runs the command in this process. `error` is what it would have ended with. */
async function token(...args) {
  const printed = { stdout: "", stderr: "" };
  const spies = [
    vi.spyOn(console, "log").mockImplementation((line) => (printed.stdout += `${line}\n`)),
    vi.spyOn(console, "error").mockImplementation((line) => (printed.stderr += `${line}\n`)),
  ];
  const command = tokenCommand()
    .exitOverride()
    .configureOutput({ writeErr: () => undefined });
  await command.parseAsync(args, { from: "user" }).catch(({ message }) => (printed.error = message));
  for (const spy of spies) spy.mockRestore();
  return printed;
}

const issued = async (...args) => JSON.parse((await token(...args, "--json")).stdout);
const rootFileOf = (file) => join(dirname(file), "tv-root", "secret");

function localChannel(root = SECRET, contents = manifest(SPEC, "tv")) {
  const file = scratchFile("channel.yaml", contents);
  mkdirSync(dirname(rootFileOf(file)));
  writeFileSync(rootFileOf(file), root);
  return file;
}

/** An API server with the channel tv and its root. Unless a test says otherwise, an operator sees each edit at once. */
async function cluster(spec = SPEC) {
  const channel = { ...channelWith(spec), status: { observedGeneration: 3 } };
  const metadata = { ownerReferences: [{ controller: true, uid: "uid-1" }] };
  const state = { channel, root: { metadata, data: { secret: btoa(SECRET) } }, conflicts: 0, hasOperator: true };
  const answer = async (request) => {
    const [, namespace, kind, name] = /namespaces\/(\w+)\/(\w+)\/?([\w-]*)/.exec(request.url);
    if (kind === "secrets") return name === "tv-root" && state.root ? [state.code ?? 200, state.root] : [404, {}];
    if (kind === "edgepools" || kind === "filedistributions") return [404, {}];
    if (!name) return [200, { items: namespace === "live" ? [channel] : [], metadata: {} }];
    if (namespace !== "live" || name !== "tv") return [404, {}];
    state.onRequest?.();
    if (request.method !== "PATCH") return [200, channel];
    if (state.conflicts-- > 0) {
      channel.spec.security.revoked = ["theirs"];
      return [409, {}];
    }
    channel.spec.security.revoked = (await json(request)).at(-1).value;
    channel.metadata.generation++;
    if (state.hasOperator) channel.status.observedGeneration++;
    return [200, channel];
  };
  const server = createServer(async (request, response) => {
    const [code, body] = await answer(request);
    response.writeHead(code).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const config = {
    "current-context": "a",
    contexts: [{ name: "a", context: { cluster: "a", user: "a", namespace: "live" } }],
    clusters: [
      { name: "a", cluster: { server: `http://127.0.0.1:${server.address().port}`, "insecure-skip-tls-verify": true } },
    ],
  };
  return Object.assign(state, { flags: ["--kubeconfig", scratchFile("config", stringify(config))] });
}

test("standard output is the token alone, and a first one makes a root that only its owner and not git can see", async () => {
  const file = scratchFile("channel.yaml", manifest(SPEC, "tv"));
  const { code, stdout, stderr } = await attempt(process.execPath, [CLI, "token", "-f", file]);
  const secret = readFileSync(rootFileOf(file), "utf8").trim();
  const invitation = await readInvitation(stdout.slice(0, -1));
  expect([code, invitation]).toMatchObject([
    0,
    {
      channel: "tv",
      role: "edge",
      maxUses: 1,
      registrar: "tv.example:7400",
      root: await new Root(secret).certificate(),
    },
  ]);
  expect((invitation.expiresAtMs - Date.now()) / HOUR_MS).toBeCloseTo(30 * 24, 1);
  expect(stderr).toMatch(/^Made a new root in .*\nInvitation t\w{12} lets 1 edge join tv at tv.example:7400 until /);
  expect(stderr).toContain(invitation.id);
  expect(statSync(rootFileOf(file)).mode & 0o777).toBe(0o600);
  expect(readFileSync(join(dirname(rootFileOf(file)), ".gitignore"), "utf8")).toBe("*\n");

  const second = await token("-f", file);
  expect(second.stderr).toMatch(/^Invitation /);
  expect(await readInvitation(second.stdout.trim())).toMatchObject({ root: invitation.root });
  expect(second.stderr).toContain((await readInvitation(second.stdout.trim())).id);
  expect(second.stderr).not.toContain(invitation.id);
});

test("an invitation carries its options, and is the same by a channel's name as by its file", async () => {
  const options = ["--expires", "90m", "--edges", "5", "--upload", "2.5M", "--zone", "north"];
  for (const place of [
    ["-f", localChannel()],
    ["tv", ...(await cluster()).flags],
  ]) {
    const { id, token: text, expires } = await issued(...place, ...options);
    expect(await readInvitation(text)).toEqual({
      ...{ id, channel: "tv", role: "edge", maxUses: 5, uploadBps: 2.5e6, zone: "north", registrar: "tv.example:7400" },
      expiresAtMs: Date.parse(expires),
      root: await new Root(SECRET).certificate(),
    });
    expect((Date.parse(expires) - Date.now()) / HOUR_MS).toBeCloseTo(1.5, 1);
  }
});

test("a playback token is signed with the key that edges have now, and lasts four hours", async () => {
  const spec = { ...SPEC, security: { revoked: ["playback-1"] } };
  const { id, token: text } = await issued("tv", "--playback", ...(await cluster(spec)).flags);
  const { playback } = await keysOf({ secret: SECRET, generation: 1 }, channelWith(spec));
  const { payload } = await jwtVerify(text, createPublicKey(playback.privateKey));
  expect(payload.jti).toBe(id);
  expect((1000 * payload.exp - Date.now()) / HOUR_MS).toBeCloseTo(4, 1);
});

test.for([
  [undefined, "On any edge, open /t/TOKEN/"],
  [{}, "the portal's link with /t/TOKEN/ at its end"],
])("with the portal %j, a playback token comes with the advice %j", async ([portal, advice]) => {
  const file = scratchFile("channel.yaml", manifest({ ...SPEC, portal }, "tv"));
  expect((await token("-f", file, "--playback")).stderr).toContain(advice);
});

test.each([
  ["CRLF", `${SECRET}\r\n`],
  ["a byte-order mark", `\uFEFF${SECRET}`],
  ["UTF-16", Buffer.from(`\uFEFF${SECRET}\r\n`, "utf16le")],
  ["big-endian UTF-16", Buffer.from(`\uFEFF${SECRET}\r\n`, "utf16le").swap16()],
])("a root saved with %s is the same root", async (_name, contents) => {
  const { token: text } = await issued("-f", localChannel(contents));
  expect((await readInvitation(text)).root).toBe(await new Root(SECRET).certificate());
});

test.each([
  ["", /^name a channel of the cluster, or give -f/],
  ["vt -f FILE", /has nothing called vt. Name one of these: tv.$/],
  ["-f absent.yaml", /^absent.yaml.* there is no such file/],
  ["-f FILE -n live", /cannot be used with option '-f/],
  ["-f FILE --expires 30", /Write a duration from 1s to 3650d, like 12h or 30d/],
  ["-f FILE --expires 3651d", /Write a duration from 1s to 3650d/],
  ["-f FILE --edges 0", /from 1 to 10000/],
  ["-f FILE --upload 4Mbps", /Write a rate like 4M/],
  ["-f FILE --upload 4", /^--upload "4" is only 4 bit\/s. Add a unit/],
  ["-f FILE --zone a/b", /^--zone is not usable: a zone has up to 63 letters/],
  ["-f FILE --playback --edges 2", /cannot be used with option '--playback'/],
  ["-f FILE --revoke t0123456789ab", /^under halocast run, add t0123456789ab to spec.security.revoked in /],
  ["tv --revoke a --json", /cannot be used with option '--revoke/],
])("%j is refused with its remedy", async (line, message) => {
  const file = localChannel();
  const args = line.split(" ").flatMap((word) => (word === "FILE" ? file : word || []));
  expect(await token(...args)).toEqual({ stdout: "", stderr: "", error: expect.stringMatching(message) });
});

test("a manifest that is wrong or has no use for the token gets no root, and a damaged root is left as it is", async () => {
  const { source } = SPEC;
  for (const [contents, flags, message] of [
    [manifest({ source }, "tv"), [], /^tv takes no outside edges. Set spec.outside.registrar.host\.$/],
    [manifest({ ...SPEC, outside: undefined }, "tv"), [], /For a player's token, add --playback/],
    [manifest({ source }, "tv"), ["--playback"], /^tv needs no token to play. Set spec.playout.signedUrls/],
    [manifest({ source, outside: { cloud: { host: "a" } } }, "tv"), [], /:\d+ {2}spec.outside.registrar: is missing/],
    [`${manifest(SPEC, "tv")}---\n${manifest(SPEC, "b")}`, [], /^name one of these in .*: tv, b.$/],
  ]) {
    const file = scratchFile("channel.yaml", contents);
    expect((await token("-f", file, ...flags)).error).toMatch(message);
    expect(existsSync(dirname(rootFileOf(file)))).toBe(false);
  }
  const file = localChannel(SECRET.slice(1));
  expect((await token("-f", file)).error).toMatch(/tv-root.secret is not a root's secret. Restore it/);
  expect(readFileSync(rootFileOf(file), "utf8")).toBe(SECRET.slice(1));
});

test("in a cluster, a wrong name and a root that is missing, forbidden or another's are named, and a restored one is used", async () => {
  const api = await cluster();
  const error = async (...args) => (await token(...args, ...api.flags)).error;
  expect(await error("vt")).toBe('there is no StreamChannel "vt" in live. There are: tv.');
  expect(await error("tv", "-n", "other")).toMatch(/in other. Name its namespace with -n.$/);
  const { data } = api.root;
  const labels = { "halocast.io/channel": "tv" };
  const deleted = { labels, ownerReferences: [{ controller: true, uid: "uid-0" }] };
  for (const root of [undefined, { data }, { metadata: deleted, data }, { metadata: { labels }, data: {} }]) {
    api.root = root;
    expect(await error("tv")).toMatch(/^the operator has not made the Secret tv-root yet/);
  }
  api.root = { metadata: { labels }, data };
  expect(await error("tv")).toBeUndefined();
  Object.assign(api, { code: 403, root: { message: "it is forbidden" } });
  expect(await error("tv")).toBe("Cannot get Secret tv-root: it is forbidden");
});

test("--revoke takes an id or a whole token, keeps an edit that comes between, and needs no right to the root", async () => {
  const api = await cluster();
  const [first, second] = [await issued("tv", ...api.flags), await issued("tv", "--playback", ...api.flags)];
  Object.assign(api, { conflicts: 1, root: undefined });
  const revoke = (what) => token("tv", "--revoke", what, ...api.flags);
  expect(await revoke(first.id)).toEqual({ stdout: "", stderr: expect.stringMatching(/^t\w+ is revoked. .*too.\n$/) });
  expect((await revoke(first.token)).stderr).toBe(`${first.id} was revoked already.\n`);
  await revoke(`${second.token}\r\n`);
  expect((await revoke("shop-7")).stderr).toContain("An outside edge's name is like shop-7@ID.");
  expect(api.channel.spec.security.revoked).toEqual(["theirs", first.id, second.id, "shop-7"]);
});

test("--revoke on a pooled channel says that the pool's other channels still accept the id", async () => {
  const api = await cluster({ source: SPEC.source, edge: { pool: "shops" } });
  expect((await token("tv", "--revoke", "york@t0123456789ab", ...api.flags)).stderr).toContain("name the pool, shops.");
});

test("--revoke refuses a cut token without repeating it, another channel's token, and a full list", async () => {
  const revoked = Array.from({ length: 1000 }, (_, index) => `t${index}`);
  const api = await cluster({ ...SPEC, security: { revoked } });
  const error = async (what) => (await token("tv", "--revoke", what, ...api.flags)).error;
  const { token: foreign } = await issued("-f", scratchFile("channel.yaml", manifest(SPEC, "radio")));
  expect(await error(foreign.slice(0, 300))).toBe(
    "--revoke takes a token's id, a whole token that has one, or an edge's name.",
  );
  expect(await error(foreign)).toBe("this token is for the channel radio, not tv.");
  expect(await error("one-more")).toMatch(/^spec.security.revoked is full at 1000/);
  expect(api.channel.spec.security.revoked).toEqual(revoked);
});

test.each([
  ["the channel is suspended", ({ channel }) => (channel.spec.suspend = true)],
  ["no operator has seen it", (api) => (api.hasOperator = false)],
  [
    "the operator cannot reach the source",
    ({ channel }) => (channel.status.conditions = [{ type: "Ready", reason: "RegistrarUnreachable" }]),
  ],
])("--revoke fails if %s, though the id is written", async (cause, arrange) => {
  const api = await cluster();
  arrange(api);
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  api.onRequest = () => vi.setSystemTime(Date.now() + 60_000);
  const { stderr, error } = await token("tv", "--revoke", "edges-1", ...api.flags);
  expect([stderr, error, api.channel.spec.security.revoked]).toEqual([
    "",
    expect.stringContaining(`edges-1 is in spec.security.revoked, but is not refused yet: ${cause}.`),
    ["edges-1"],
  ]);
});

test("--join needs nothing but the token, however it was pasted", async () => {
  const { id, token: text } = await issued("-f", localChannel());
  const wrapped = text.replace(/.{72}/g, "$&\r\n");
  // The last is a UTF-16 file as "$(cat FILE)" gives it.
  for (const join of [text, `"${text}"\n`, wrapped, `\uFEFF${text}`, `\uFFFD\uFFFD${text}\r`]) {
    expect(await readMemberFlags("edge", { join, name: "shop-7" })).toMatchObject({
      pod: { id: `shop-7@${id}`, channel: "tv", host: undefined },
      member: { token: text, registrar: "tv.example:7400" },
    });
  }
});

test("--join names what is wrong with a token, and never repeats it", async () => {
  const file = localChannel();
  const { token: join } = await issued("-f", file);
  const { invitations } = await keysOf({ secret: SECRET, generation: 1 }, channelWith());
  for (const [role, flags, message] of [
    ["edge", { join: join.slice(0, -9) }, "--join is not a whole invitation. Paste all that halocast token printed."],
    [
      "edge",
      { join: (await issued("-f", file, "--playback")).token },
      "--join has a playback token, which is for players. Run halocast token without --playback.",
    ],
    ["angel", { join }, "the invitation is for the role edge, not angel."],
    [
      "edge",
      { join: invitations.edge },
      "the invitation is for the cluster's own pods. Give --registrar, or use halocast token.",
    ],
    [
      "edge",
      { join, name: "a@b" },
      "--name is not usable: a name has 1 to 63 letters, digits, dots, dashes or underscores.",
    ],
    ["edge", { join, host: "shop" }, "--host is not an IP address. Give one of this machine's, or leave it out."],
  ])
    await expect(readMemberFlags(role, flags)).rejects.toThrow(new Error(message));
});
