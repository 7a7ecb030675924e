import { generateKeyPairSync } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ask } from "../../common/grpc/client.ts";
import { pemOf, publicDerOf } from "../../common/identity/keys.ts";
import { newRootSecret, Root } from "../../common/identity/root.ts";
import { POOL_PROTOCOL, Steering } from "../../operator/controller/registrar-client.ts";
import { DistributionClient } from "../../proto/generated/halocast/v1/distribution.ts";
import { poolSettingsWith } from "../../sidecar/core/testing/settings.ts";
import { serveGenerated } from "./generated-files.ts";
import { scrape } from "./metrics.ts";
import { Lab, shell } from "./namespaces.ts";
import { until } from "./until.ts";

export const CLOUD = "10.77.0.1";
const SOURCE = "10.77.0.2";

const PROTOCOL = {
  hasDuty: (report) => report !== undefined,
  exchange: async (grpc, settings) => ({
    report: await ask(20_000, (...rest) => grpc.client(DistributionClient).steer(settings, ...rest)),
  }),
};

/**
 * For a script in a network namespace with no way out. It runs a pool's registrar there, and is the operator of the
 * distribution "films". The source and each edge have a namespace of their own, whose links `tc` can limit.
 */
export class FileLab {
  /** Each has a `name`, an `http` URL, the `cable` that sends to it, and its `pod`. */
  edges = [];
  #versions = 0;
  #steerings = { pool: new Steering(POOL_PROTOCOL), source: new Steering(PROTOCOL) };

  static async open() {
    const own = new FileLab();
    own.lab = await Lab.open(CLOUD);
    own.folder = mkdtempSync(join(tmpdir(), "halocast-"));
    own.root = new Root(newRootSecret());
    own.authority = await own.root.authority(1);
    own.pool = poolSettingsWith();
    own.origin = await serveGenerated("10.77.1.1");
    own.source = await own.addMachine("source", SOURCE);
    const flags = ["--pool", "shops", `--authority=${own.authority}`, "--settings", JSON.stringify(own.pool)];
    own.lab.start(["registrar", "--host", CLOUD, "--grpc-port", "7500", "--http-port", "0", ...flags]);
    return own;
  }

  async addMachine(name, host) {
    const http = await this.lab.addEdgeMachine(name);
    return { name, host, http, cable: await this.lab.plug(name, "internet", host) };
  }

  /** Starts an edge for each upload, and waits for them. */
  async addEdges(uploads) {
    const token = await this.root.invite({ id: "edges", channel: "shops", role: "edge", maxUses: 0, isPool: true });
    for (const uploadBps of uploads) {
      const edge = await this.addMachine(`edge-${this.edges.length}`, `10.77.0.${10 + this.edges.length}`);
      const flags = ["--name", edge.name, "--host", edge.host, "--upload", String(uploadBps)];
      const pool = ["--join", token, "--registrar", `${CLOUD}:7500`, "--files-folder", join(this.folder, edge.name)];
      this.edges.push({ ...edge, uploadBps, pod: this.lab.start(["edge", ...flags, ...pool], edge.name, LEAN) });
    }
    await this.lab.untilReady(this.edges.map(({ http }) => http));
  }

  /** Holds what a machine sends, and what it is sent, to these rates. A rate that is not given has no limit. */
  limit({ name, cable }, { uploadBps, downloadBps }, queueMs = 50) {
    const shaped = (bps) => (bps ? `tbf rate ${Math.round(bps)}bit burst 32k latency ${queueMs}ms` : "pfifo");
    return shell(
      `tc -n ${name} qdisc replace dev internet root ${shaped(uploadBps)}`,
      `tc qdisc replace dev ${cable} root ${shaped(downloadBps)}`,
    );
  }

  async steerPool(changes) {
    Object.assign(this.pool, changes);
    const steer = () => this.#steerings.pool.steer({ address: `${CLOUD}:7500`, authority: this.authority }, this.pool);
    await until("the pool's registrar", async () => (await steer()).report);
  }

  /** Starts the source of a new version, with files of these sizes, and waits until it answers. No edge knows of it yet. */
  async startSource(sizes, settings) {
    this.source.pod?.child.kill("SIGKILL");
    await this.source.pod?.closed;
    const { privateKey } = generateKeyPairSync("ed25519");
    const version = `v${++this.#versions}`;
    const files = sizes.map((bytes, index) => ({ url: this.origin.urlOf(`${version}-${index}`, bytes) }));
    writeFileSync(join(this.folder, "files.json"), JSON.stringify({ files }));
    const publicKey = publicDerOf(privateKey).toString("base64");
    this.listed = { name: "films", uid: "u1", version, publicKey, registrar: `${SOURCE}:7400`, outsideRegistrar: "" };
    const expected = { names: this.edges.map(({ name }) => name) };
    const transfer = { isTogether: false, deadlineMs: 0, releasesAtDeadline: false, isReleased: false, expected };
    const usual = { angelUploadBps: 0, edgeDownloadBps: 0, outsideAddresses: {}, hours: [] };
    this.settings = { ...usual, transfer, pool: poolSettingsWith(), ...settings };
    const variables = {
      HALOCAST_AUTHORITY: this.authority,
      HALOCAST_SIGNING_KEY: pemOf(privateKey),
      HALOCAST_SETTINGS: JSON.stringify(this.settings),
      HALOCAST_FILES: join(this.folder, "files.json"),
      HALOCAST_SPOOL_FOLDER: join(this.folder, "spool"),
    };
    const flags = ["--pool", "shops", "--distribution", "films", "--distribution-version", version, "--host", SOURCE];
    this.source.pod = this.lab.start(["file-source", "--name", "films-source", ...flags], "source", variables);
    await this.until("the source", () => this.report());
  }

  /** Tells the edges of the latest version. */
  announce() {
    return this.steerPool({ distributions: { items: [this.listed] } });
  }

  async report() {
    const target = { address: `${SOURCE}:7400`, authority: this.authority };
    return (await this.#steerings.source.steer(target, this.settings)).report;
  }

  /** Waits until every edge serves the latest version's file with this number. */
  async untilServed(index = 0, limitMs = 240_000) {
    const path = `/files/films/${this.listed.version}-${index}`;
    for (const { name, http } of this.edges)
      await this.until(name, async () => (await fetch(http + path, { method: "HEAD" })).ok, limitMs);
  }

  /** A metric of each edge. */
  metric(name, labels) {
    return Promise.all(this.edges.map(async ({ http }) => (await scrape(http)).sum(name, labels)));
  }

  until(what, check, limitMs) {
    const logs = () => [this.source, ...this.edges].map(({ name, pod }) => `${name}:\n${pod?.log.slice(-1000)}`);
    const explain = async () => [JSON.stringify(await this.report()), ...logs()].join("\n");
    return until(what, check, { explain, limitMs, everyMs: 50 });
  }

  async close() {
    for (const steering of Object.values(this.#steerings)) steering.close();
    this.origin.stop();
    await this.lab.close();
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** An edge's environment, as deploy/edge/ has it. */
export const LEAN = { NODE_OPTIONS: "--max-semi-space-size=2", MALLOC_ARENA_MAX: 1, MALLOC_MMAP_THRESHOLD_: 131_072 };
