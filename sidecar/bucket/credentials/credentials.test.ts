import { mkdirSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { scratchFile, scratchFolder } from "../../../e2e/support/scratch.ts";
import { now } from "../../../common/process/alarm.ts";
import { Failure } from "../request/failure.ts";
import { awsError, mockIssuer } from "../testing/mock-aws.ts";
import { CredentialCache } from "./cache.ts";
import { credentialSource } from "./choice.ts";
import { stsEndpoint } from "./web-identity.ts";

const SETTING = { region: "eu-west-1", podName: "tv-store-0" };
const ROLE = "arn:aws:iam::123456789012:role/video";
const MINUTE = 60_000;

const cacheFor = (environment, setting) =>
  new CredentialCache(credentialSource(environment, { ...SETTING, ...setting }), () => undefined);

/** The variables that EKS gives a pod, with a mock for the service. */
async function role(isAgent, options) {
  const [issuer, tokenFile] = [await mockIssuer({ isAgent, ...options }), scratchFile("token", "jwt-1\n")];
  const environment = isAgent
    ? {
        AWS_CONTAINER_CREDENTIALS_FULL_URI: `${issuer.url}/v1/credentials`,
        AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: tokenFile,
      }
    : { AWS_ROLE_ARN: ROLE, AWS_WEB_IDENTITY_TOKEN_FILE: tokenFile, AWS_ENDPOINT_URL_STS: issuer.url };
  return { issuer, tokenFile, environment };
}

describe.for([
  {
    name: "IRSA",
    isAgent: false,
    callWith: (WebIdentityToken) => ({
      Action: "AssumeRoleWithWebIdentity",
      Version: "2011-06-15",
      RoleArn: ROLE,
      RoleSessionName: "tv-store-0",
      WebIdentityToken,
    }),
  },
  { name: "Pod Identity", isAgent: true, callWith: (authorization) => ({ path: "/v1/credentials", authorization }) },
])("$name", ({ isAgent, callWith }) => {
  test("exchanges the pod's newest token for credentials, whose life does not depend on the clocks agreeing", async () => {
    const { issuer, tokenFile, environment } = await role(isAgent, { clockAheadMs: -120 * MINUTE });
    const source = credentialSource(environment, SETTING);
    const { expiresAtMs, ...keys } = await source.load(MINUTE);
    expect(keys).toEqual({ accessKeyId: "KEY1", secretAccessKey: "secret-1", sessionToken: "token-1" });
    expect(Math.round((expiresAtMs - now()) / MINUTE)).toBe(60);
    writeFileSync(tokenFile, "jwt-2");
    await source.load(MINUTE);
    expect(issuer.calls).toEqual([callWith("jwt-1"), callWith("jwt-2")]);
  });

  test("is retried after a fault, and asked once for many requests", async () => {
    const { issuer, environment } = await role(isAgent);
    issuer.fault = () => issuer.calls.length === 1 && [500];
    const cache = cacheFor(environment);
    const all = await Promise.all(Array.from({ length: 20 }, () => cache.current()));
    expect([new Set(all).size, issuer.calls.length]).toEqual([1, 2]);
  });

  test.for([
    [awsError(403, "AccessDenied"), /403 AccessDenied .*service account/],
    [[200, '{"SecretAccessKey": hunter2'], /its answer holds no credentials\. Check/],
    [[200, "null"], /its answer holds no credentials/],
    [[200, "x".repeat(64 * 1024 + 1)], /over the limit of 64 KiB/],
    [[307, "", { location: "/elsewhere" }], /it answered 307/],
  ])("says why it gives none, and shows no secret: %#", async ([fault, message]) => {
    const { issuer, environment } = await role(isAgent);
    issuer.fault = () => fault;
    const error = await cacheFor(environment)
      .current()
      .catch((thrown) => thrown);
    expect([error.message, issuer.calls.length]).toEqual([expect.stringMatching(message), 1]);
    expect(error.message).not.toMatch(/hunter2|jwt-1/);
  });

  test("names an empty token file, and gives way to keys", async () => {
    const { issuer, tokenFile, environment } = await role(isAgent);
    writeFileSync(tokenFile, "");
    await expect(cacheFor(environment).current()).rejects.toThrow(`the token ${tokenFile} is missing or empty`);
    const keys = { AWS_ACCESS_KEY_ID: "KEY\n", AWS_SECRET_ACCESS_KEY: "secret" };
    expect([(await cacheFor({ ...environment, ...keys }).current()).accessKeyId, issuer.calls]).toEqual(["KEY", []]);
  });
});

test("STS is the region's own, unless the environment names another", () => {
  const environments = [{}, { AWS_REGION: "cn-north-1" }, { AWS_ENDPOINT_URL_STS: "http://localhost:1" }];
  expect(environments.map((environment) => stsEndpoint(environment, "eu-west-1"))).toEqual([
    "https://sts.eu-west-1.amazonaws.com/",
    "https://sts.cn-north-1.amazonaws.com.cn/",
    "http://localhost:1",
  ]);
});

test("the pod's token goes in the clear only to a listed address", async () => {
  const { issuer, environment } = await role(true);
  // This address leads to the mock too, but it is not in the list.
  const url = issuer.url.replace("127.0.0.1", "[::ffff:127.0.0.1]");
  const cache = cacheFor({ ...environment, AWS_CONTAINER_CREDENTIALS_FULL_URI: url });
  await expect(cache.current()).rejects.toThrow("must be HTTPS, loopback or the agent's own address");
  expect(issuer.calls).toEqual([]);
});

test("with nothing configured, no connection is tried", async () => {
  const { environment } = await role(true);
  const connect = vi.spyOn(Socket.prototype, "connect").mockImplementation(() => {
    throw new Error("a connection was tried");
  });
  onTestFinished(() => connect.mockRestore());
  await expect(cacheFor({ AWS_REGION: "eu-west-1" }).current()).rejects.toThrow(/no credentials. Set .*secretName/);
  expect(connect).not.toHaveBeenCalled();
  await expect(cacheFor(environment).current()).rejects.toThrow("a connection was tried");
});

test("keys that are rotated in a mounted Secret are in use within 10 s", async () => {
  const folder = scratchFolder();
  const publish = (version, values) => {
    mkdirSync(join(folder, version));
    for (const [name, value] of Object.entries(values)) writeFileSync(join(folder, version, name), value);
    symlinkSync(version, join(folder, "..new"));
    renameSync(join(folder, "..new"), join(folder, "..data"));
  };
  symlinkSync("..data/AWS_ACCESS_KEY_ID", join(folder, "AWS_ACCESS_KEY_ID"));
  publish("..1", { AWS_ACCESS_KEY_ID: "ONE\n", AWS_SECRET_ACCESS_KEY: "one\n", AWS_SESSION_TOKEN: "token" });
  let nowMs = 0;
  const source = credentialSource({ AWS_SESSION_TOKEN: "stale" }, { ...SETTING, secretFolder: folder });
  const cache = new CredentialCache(
    source,
    () => undefined,
    () => nowMs,
  );
  expect(await cache.current()).toEqual({ accessKeyId: "ONE", secretAccessKey: "one", sessionToken: "token" });
  publish("..2", { AWS_ACCESS_KEY_ID: "TWO", AWS_SECRET_ACCESS_KEY: "two" });
  nowMs = 10_000;
  await expect.poll(() => cache.current(), { timeout: MINUTE }).toEqual({ accessKeyId: "TWO", secretAccessKey: "two" });
  publish("..3", { AWS_ACCESS_KEY_ID: "THREE" });
  await expect(source.load()).rejects.toThrow("it lacks AWS_SECRET_ACCESS_KEY");
});

test("credentials are renewed at half of their life, outlast an outage of their source, and are never used expired", async () => {
  let [nowMs, isDown] = [0, false];
  const [loads, problems] = [[], []];
  const load = async () => {
    loads.push(nowMs / MINUTE);
    if (isDown) throw new Failure("denied", "it answered 403");
    return { accessKeyId: `KEY${nowMs / MINUTE}`, expiresAtMs: nowMs + 60 * MINUTE };
  };
  const cache = new CredentialCache(
    { name: "STS", remedy: "Look", load },
    (text) => problems.push(text),
    () => nowMs,
  );
  const keyAt = async (minutes) => {
    nowMs = minutes * MINUTE;
    const key = await cache.current().then(({ accessKeyId }) => accessKeyId, String);
    return nextTurn(key);
  };
  expect([await keyAt(0), await keyAt(29), await keyAt(30), await keyAt(31)]).toEqual([
    "KEY0",
    "KEY0",
    "KEY0",
    "KEY30",
  ]);
  isDown = true;
  expect([await keyAt(60), await keyAt(60), await keyAt(89)]).toEqual(["KEY30", "KEY30", "KEY30"]);
  expect(problems[0]).toMatch(/old credentials, since no credentials came from STS: it answered 403/);
  expect(await keyAt(90)).toMatch("no credentials came from STS");
  isDown = false;
  expect([await keyAt(91), loads]).toEqual(["KEY91", [0, 30, 60, 89, 90, 91]]);
});
