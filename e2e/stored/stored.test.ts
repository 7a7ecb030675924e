// What users stored with each format version opens today. The files were written by record.ts, and never change.
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { checkChannel } from "../../operator/api/check.ts";
import { statusSchema } from "../../operator/api/status.ts";
import { desiredStateOf } from "../../operator/specs/desired-state.ts";
import { reconcile } from "../../operator/controller/reconcile.ts";
import { keysOf } from "../../operator/controller/channel-keys.ts";
import { readRoot } from "../../operator/runtimes/kubernetes/channel/root-secret.ts";
import { BucketReader } from "../../sidecar/bucket/reader.ts";
import { BucketWriter } from "../../sidecar/bucket/writer.ts";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { EpochVerifier } from "../../sidecar/signing/signatures.ts";
import { losses } from "../compatibility/interfaces.ts";
import { compare } from "../support/compare.ts";
import { runChannel, watch } from "../support/fixtures.ts";
import { CLI } from "../support/local-channel.ts";
import { reservePort } from "../support/ports.ts";
import { ifUnreachable } from "../support/until.ts";

const FORMATS = readdirSync("e2e/stored").filter((name) => /^format-\d+\.json$/.test(name));

describe.for(FORMATS)("%s", (file) => {
  const stored = JSON.parse(readFileSync(`e2e/stored/${file}`, "utf8"));
  const { status, ...object } = stored.channel;

  /** What a new operator makes of the stored objects, a minute after the status was written. */
  async function firstPass() {
    const { channel } = checkChannel(object);
    const api = { get: async ({ name }) => stored.secrets.find(({ metadata }) => metadata.name === name) };
    const keys = await keysOf(await readRoot(api, channel.metadata), channel);
    const observed = { pods: [], nowMs: Date.parse(status.ledger.since) + 60_000 };
    return reconcile(desiredStateOf({ channel, platform: { image: "halocast" }, keys }), observed, { status });
  }

  test("the StreamChannel is read whole, and its ledger goes on from where it was", async () => {
    expect(losses(object, checkChannel(object).channel)).toEqual([]);
    expect(losses(status, statusSchema.parse(status))).toEqual([]);
    expect(status.ledger.costs.egress).toBeGreaterThan(0);
    // The total is added up again from the parts, which were rounded.
    const total = expect.closeTo(status.ledger.total, 3);
    expect((await firstPass()).status.ledger).toMatchObject({ ...status.ledger, total });
  });

  test("the root Secret gives the authority, the invitations and the playback key that the pods have", async () => {
    const dataOf = (secrets) => Object.fromEntries(secrets.map(({ metadata, data }) => [metadata.name, data]));
    const made = (await firstPass()).objects.filter(({ kind }) => kind === "Secret");
    expect(Object.keys(dataOf(stored.secrets))).toHaveLength(5);
    expect(losses(dataOf(stored.secrets), dataOf(made))).toEqual([]);
  });

  test("the root Secret knows its authority's generation, and opens from a backup, which has no owner", async () => {
    const secret = stored.secrets.find(({ metadata }) => metadata.name === "test-root");
    const restored = { ...secret, metadata: { ...secret.metadata, ownerReferences: undefined } };
    expect(await readRoot({ get: async () => restored }, { ...object.metadata, uid: "restored-channel" })).toEqual({
      secret: stored.rootFolder.secret.trim(),
      generation: object.spec.security.authority,
    });
  });

  test("with the root folder, the invitation lets an edge join and the playback token plays from it", async () => {
    const [registrar, cloud, httpPort] = [await reservePort(), await reservePort(), await reservePort()];
    const outside = { registrar: { host: "127.0.0.1", port: registrar }, cloud: { host: "127.0.0.1", port: cloud } };
    const { source, playout, security } = object.spec;
    const pods = { edge: { replicas: 0 }, angels: { max: 0 }, helpers: { max: 0 } };
    const secrets = { "test-root": stored.rootFolder };
    const channel = runChannel({ source, playout, security, outside, ...pods }, undefined, undefined, secrets);
    await channel.edges();

    const flags = [
      "--join",
      stored.invitation.token,
      "--registrar",
      `127.0.0.1:${registrar}`,
      "--http-port",
      httpPort,
      "--grpc-port",
      0,
    ];
    const edge = spawn(process.execPath, [CLI, "edge", ...flags.map(String)], { stdio: "ignore" });
    const closed = once(edge, "close");
    onTestFinished(() => (edge.kill("SIGKILL"), closed));
    const http = `http://127.0.0.1:${httpPort}`;
    await channel.until(
      "the edge",
      async () => edge.exitCode ?? (await fetch(`${http}/readyz`).catch(ifUnreachable))?.ok,
    );
    expect([edge.exitCode, (await fetch(`${http}/live.ts`)).status]).toEqual([null, 403]);

    const signed = `${http}/t/${stored.playbackToken.token}`;
    const viewer = await watch([{ http: signed }])[0].receive(50_000);
    expect(compare(viewer.bytes, Buffer.concat([SAMPLE, SAMPLE]))).toBe("exact");
    expect(await (await fetch(`${signed}/stats`)).json()).toMatchObject({ zone: "leeds", uploadBps: 1e6 });
  });

  test("the blocks in a bucket are read, verified and in time deleted", async () => {
    const { publicKey, objects, payloadSha256 } = stored.bucket;
    const keys = Object.keys(objects).sort();
    const origin = await Origin.start(onTestFinished);
    const [reader, verifier, payloads] = [
      new BucketReader(() => undefined),
      new EpochVerifier(publicKey),
      createHash("sha256"),
    ];
    for (const key of keys) {
      origin.files.set(`/${key}`, Buffer.from(objects[key], "base64"));
      const block = verifier.verify(await reader.follow({ location: origin.url(`/${key}`) }, 60_000));
      expect(key).toMatch(`/${block.epoch}/${String(block.sequence).padStart(12, "0")}.`);
      payloads.update(block.payload);
    }
    expect(payloads.digest("hex")).toBe(payloadSha256);

    const [deleted, stopping] = [[], new AbortController()];
    const listings = [keys.map((key) => ({ key, ageMs: 2 }))];
    const s3 = {
      list: async () => ({ objects: listings.pop() ?? (stopping.abort(), []) }),
      delete: async (key) => deleted.push(key),
    };
    const onRequest = () => undefined;
    await new BucketWriter(s3, { prefix: "halocast/default/test/", retentionMs: () => 1, onRequest }).expire(
      stopping.signal,
    );
    expect(deleted).toEqual(keys);
  });
});
