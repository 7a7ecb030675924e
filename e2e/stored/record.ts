// Records what a release stores, for stored.test.ts to open in every later one. Run it once for each new format version,
// with the release's commit: tsx e2e/stored/record.ts COMMIT. It writes the next format-N.json beside itself.
// Its root secret guards nothing, and is made for this file.
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { format, resolveConfig } from "prettier";
import { buildRelease } from "../compatibility/releases.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { output } from "../support/tools.ts";

const [revision] = process.argv.slice(2);
if (!revision) throw new Error("Name the release's commit: npx tsx e2e/stored/record.ts COMMIT");
// Builds are kept by this name, so it must not be one that moves.
const commit = (await output("git", ["rev-parse", "--verify", `${revision}^{commit}`])).trim();
const build = `${await buildRelease(commit)}/dist`;
const halocast = [process.execPath, `${build}/cli/main.js`];
const { EpochSigner } = await import(`${build}/sidecar/signing/signatures.js`);
const { Packager } = await import(`${build}/sidecar/media/packaging/packager.js`);
const { Aligner } = await import(`${build}/sidecar/media/mpegts/aligner.js`);
const { BucketWriter } = await import(`${build}/sidecar/bucket/writer.js`);
const { checkChannel } = await import(`${build}/operator/api/check.js`);
const { desiredStateOf } = await import(`${build}/operator/specs/desired-state.js`);
const { reconcile } = await import(`${build}/operator/controller/reconcile.js`);
const { keysOf } = await import(`${build}/operator/controller/channel-keys.js`);

/** The longest life that `halocast token` allows. */
const LIFE = ["--expires", "3650d"];
const place = (port) => ({ host: "127.0.0.1", port });
const spec = {
  source: { url: "sample:", bitrate: "420k" },
  edge: { replicas: 2 },
  angels: { min: 1 },
  outside: { registrar: place(27_400), cloud: place(27_401) },
  playout: { signedUrls: true },
  security: { authority: 2, revoked: ["edges-1"] },
};

/** Runs the channel for a while, and returns its root folder, some tokens and its last status. */
async function runChannel() {
  const channel = new LocalChannel(spec, halocast);
  try {
    await channel.until("a ledger", () => channel.status.ledger?.costs.egress > 0 && channel.status.lastDecision);
    const token = async (...flags) =>
      JSON.parse(await output(halocast[0], [halocast[1], "token", "-f", channel.file, "--json", ...LIFE, ...flags]));
    const files = readdirSync(`${channel.folder}/test-root`);
    return {
      rootFolder: Object.fromEntries(
        files.map((name) => [name, readFileSync(`${channel.folder}/test-root/${name}`, "utf8")]),
      ),
      invitation: await token("--edges", "3", "--zone", "leeds", "--upload", "1M"),
      playbackToken: await token("--playback"),
      status: channel.status,
    };
  } finally {
    await channel.stop();
  }
}

/** The channel and its Secrets, as an API server would hold them. */
async function objectsOf(secret, status) {
  const metadata = { name: "test", namespace: "default", uid: "stored-channel", generation: 1 };
  const { channel } = checkChannel({ apiVersion: "halocast.io/v1alpha1", kind: "StreamChannel", metadata, spec });
  const keys = await keysOf({ secret, generation: 0 }, channel);
  const { objects } = reconcile(
    desiredStateOf({ channel, platform: { image: "halocast" }, keys }),
    { pods: [], nowMs: 0 },
    {},
  );
  return { channel: { ...channel, status }, secrets: objects.filter(({ kind }) => kind === "Secret") };
}

/** The first blocks of the bundled clip, as the store writes them, by their keys. */
async function bucket() {
  const [signer, objects] = [new EpochSigner(), {}];
  const s3 = {
    put: async (key, bytes) => (objects[key] = Buffer.from(bytes).toString("base64")),
    locate: async (key) => key,
  };
  const bucketWriter = new BucketWriter(s3, { prefix: "halocast/default/test/", onRequest: () => undefined });
  const packager = new Packager({ epoch: Date.now(), settings: { targetDurationMs: 2000 } }, (block) =>
    bucketWriter.put(signer.sign(block)),
  );
  const clip = readFileSync(`${build}/sidecar/media/ingest/sample.mpegts`).subarray(0, 188 * 16);
  packager.packets(new Aligner().push(clip), Date.now());
  packager.interrupt(Date.now());
  return { publicKey: signer.publicKey, objects, payloadSha256: createHash("sha256").update(clip).digest("hex") };
}

const { status, ...local } = await runChannel();
const objects = await objectsOf(local.rootFolder.secret.trim(), status);
const text = JSON.stringify({ commit, ...local, ...objects, bucket: await bucket() }, undefined, 2);
let version = 1;
while (existsSync(`e2e/stored/format-${version}.json`)) version++;
const filepath = `e2e/stored/format-${version}.json`;
writeFileSync(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }));
console.log(filepath);
