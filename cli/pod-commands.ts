import { hostname } from "node:os";
import { VIEWER_SCOPES } from "../common/model/viewer-scope.ts";
import { InvalidArgumentError, type Command } from "commander";
import { MAX_SHARDS } from "../common/model/channel-limits.ts";
import { isOutside } from "../common/model/credential.ts";
import { keepsRewind, REWIND_SIZES } from "../common/model/rewind.ts";
import { servesPlayers, type Role } from "../common/model/role.ts";
import { parseSourceUrl, SourceUrlError } from "../common/source-url/source-url.ts";
import { parseBytes, parseDurationMs } from "../common/base/units.ts";
import type { Settings } from "../proto/generated/halocast/v1/report.ts";
import { poolSettingsProblem } from "../sidecar/core/pool/pool-settings.ts";
import type { BucketOptions } from "../sidecar/roles/bucket-store.ts";
import { keepHeapSmall } from "../sidecar/roles/heap.ts";
import type { MemberOptions } from "../sidecar/roles/member.ts";
import type { Pod, PodOptions, Running } from "../sidecar/roles/pod.ts";
import type { PoolRegistrarOptions } from "../sidecar/roles/pool/registrar.ts";
import type { SourceOptions } from "../sidecar/roles/source/publisher.ts";
import { addFileCommands } from "./file-commands.ts";
import type { MemberFlags, PodFlags } from "./member.ts";
import { addOperatorCommand } from "./operator-command.ts";
import { option, port, rate, upload, wholeNumber, withOptions } from "./options.ts";
import { address, podCommand, runAs, settings } from "./pod-command.ts";

type SourceFlags = PodFlags & SourceOptions & { channel: string; maxBandwidth?: number };

const MEMBERS = {
  edge: "receive the stream, pass it on, and serve players",
  angel: "fan out a few stripes from the cloud",
  helper: "push the whole stream from the cloud to root peers",
  store: "keep recent blocks, and serve those that the overlay misses",
  portal: "send each viewer to an edge, and serve those who have none",
};

/** Adds the commands that pods run. The operator sets their options through the environment. */
export function addPodCommands(program: Command): void {
  program.commandsGroup("What the pods run:");
  addOperatorCommand(program);

  // The check of the settings needs every topology, so it is loaded only for the source, before its flags are parsed.
  let problemWith: (parsed: Settings) => string | undefined;
  program.hook("preSubcommand", async (_program, command) => {
    if (command.name() !== "source") return;
    const { settingsProblem } = await import("../sidecar/core/registrar/settings.ts");
    const { TOPOLOGIES } = await import("../topologies/index.ts");
    problemWith = (parsed) => settingsProblem(parsed, TOPOLOGIES);
  });

  const source = podCommand(program, "source", "take in the stream, sign its blocks, and place the peers");
  withOptions(source, [
    option("--url <url>", "the stream").makeOptionMandatory(),
    option("--secret-folder <folder>", "with a file for each key of its Secret"),
    option("--trusted-hosts <hosts>", "that also get its credentials, with commas", list),
    option("--backup-url <url>", "takes over while the stream is silent"),
    option("--backup-secret-folder <folder>", "as for the stream"),
    option("--backup-trusted-hosts <hosts>", "as for the stream", list),
    option("--programme <number>", "of a multiplex, for HLS", wholeNumber(1, 65_535)),
    option("--drop-other-programmes", "carry only that programme, also at /live.ts"),
    option("--heights <heights>", "of the HLS or DASH renditions to take, with commas", heights),
    option("--max-bandwidth <rate>", "of the HLS or DASH renditions to take", rate),
    option("--languages <tags>", "of the audio and subtitles to take, with commas", list),
    option("--channel <name>", "the channel's name, for metrics and logs").makeOptionMandatory(),
    option("--authority <pem>", "the channel's certificate authority").makeOptionMandatory(),
    option("--settings <json>", "until the operator sends its own", (text) =>
      settings(text, problemWith),
    ).makeOptionMandatory(),
  ]).action(async (options: SourceFlags) => {
    checkUrl("HALOCAST_URL", options.url);
    if (options.backupUrl) checkUrl("HALOCAST_BACKUP_URL", options.backupUrl);
    const { startSource } = await import("../sidecar/roles/source/publisher.ts");
    const { Authority } = await import("../common/identity/authority.ts");
    const { name = `${hostname()}-source`, host = "127.0.0.1", maxBandwidth: maxBandwidthBps } = options;
    const { root } = new Authority(options.authority);
    await runAs("source", { ...options, id: name, host, root }, (pod) =>
      startSource(pod, { ...options, maxBandwidthBps }),
    );
  });

  withOptions(podCommand(program, "registrar", "admit a pool's edges, and tell them its channels"), [
    option("--pool <name>", "the pool's name, for metrics and logs").makeOptionMandatory(),
    option("--authority <pem>", "the pool's certificate authority").makeOptionMandatory(),
    option("--settings <json>", "until the operator sends its own", (text) =>
      settings(text, poolSettingsProblem),
    ).makeOptionMandatory(),
  ]).action(async (options: PodFlags & PoolRegistrarOptions & { pool: string }) => {
    const { startPoolRegistrar } = await import("../sidecar/roles/pool/registrar.ts");
    const { Authority } = await import("../common/identity/authority.ts");
    const { name = `${hostname()}-registrar`, host = "127.0.0.1" } = options;
    const { root } = new Authority(options.authority);
    await runAs("registrar", { ...options, channel: "", id: name, host, root }, (pod) =>
      startPoolRegistrar(pod, options),
    );
  });

  for (const [role, description] of Object.entries(MEMBERS) as [keyof typeof MEMBERS, string][]) {
    const command = withOptions(podCommand(program, role, description), [
      option("--join <token>", "an invitation, from halocast token").makeOptionMandatory(),
      option("--registrar <address>", "host:port of the source, instead of the invitation's", address),
      option("--node <name>", "the Kubernetes node, which can give an edge its zone and upload"),
      option("--zone <zone>", "parents in the same zone are preferred"),
      option(
        "--upload <rate>",
        `in bit/s${role === "edge" ? ", or auto" : ""}. Outside the cluster it can only lower the invitation's figure`,
        upload,
      ),
    ]).action(async (options: MemberFlags & BucketOptions) => {
      const { pod: own, member } = await (await import("./member.ts")).readMemberFlags(role, options);
      if (isOutside(member.invitation))
        (await import("../common/http/cloud-proxy.ts")).dialFromOutside(options.proxy, process.env);
      const start = await loadRole(role, own, options);
      await runAs(role, own, (pod) => start(pod, { ...options, ...member }));
    });
    if (role === "store") addBucketOptions(command);
    if (keepsRewind(role)) addRewindOptions(command);
    if (role === "edge")
      command
        .addOption(option("--serve-public", "outside the cluster, serve players at public addresses too"))
        .addOption(
          option("--state-folder <folder>", "keeps the renewals of an invitation; by default $STATE_DIRECTORY"),
        )
        .addOption(
          option(
            "--files-folder <folder>",
            "in a pool, where to keep its files; by default files/ in the state folder",
          ),
        )
        .addOption(
          option("--files-size <size>", "the most for files; a rewind gets no more than they leave of it", filesSize),
        )
        .addOption(option("--port-mapping", "outside the cluster, have the router map a port by PCP, NAT-PMP or UPnP"))
        .addOption(
          option("--proxy <url>", "outside the cluster, an HTTP proxy to the cloud in place of HTTPS_PROXY, or none"),
        )
        .hook("preAction", () => keepHeapSmall());
    if (servesPlayers(role)) addHttpsOptions(command);
    if (servesPlayers(role))
      command.addOption(
        option("--shares-viewers <scope>", `hand HLS viewers over to and from other ${role}s of a Service`).choices(
          VIEWER_SCOPES,
        ),
      );
  }
  addGatewayCommand(program);
  addFileCommands(program);
}

function addGatewayCommand(program: Command): void {
  withOptions(podCommand(program, "gateway", "pass outside edges' connections from one port to the cloud pods"), [
    option("--registrar <address>", "host:port for connections that have no route", address).makeOptionMandatory(),
    option("--channel <name>", "the channel's name, for metrics and logs"),
    option("--pool <name>", "or else the pool's"),
  ]).action(async (options: PodFlags & { registrar: string; channel?: string; pool?: string }) => {
    const { gatewayKey: key, name = `${hostname()}-gateway`, host = "127.0.0.1", channel = "", pool } = options;
    if (!key) throw new Error("--gateway-key is missing. Copy it from the Secret NAME-gateway.");
    const { runGateway } = await import("../sidecar/roles/gateway.ts");
    await runGateway({ ...options, key, name, host, owner: pool ? { pool } : { channel } });
    process.exit(0);
  });
}

/** Loads only the code that a role runs. */
async function loadRole(
  role: Role,
  { pool }: PodOptions,
  { bucketUrl }: BucketOptions,
): Promise<(pod: Pod, options: MemberOptions & BucketOptions) => Running> {
  if (pool) return (await import("../sidecar/roles/pool/edge.ts")).startPoolEdge;
  if (role === "edge") return (await import("../sidecar/roles/edge.ts")).startEdge;
  if (role === "portal") return (await import("../sidecar/roles/portal.ts")).startPortal;
  if (bucketUrl) return (await import("../sidecar/roles/bucket-store.ts")).startBucketStore;
  return (await import("../sidecar/roles/member.ts")).startMember;
}

function addHttpsOptions(command: Command): void {
  withOptions(command, [
    option("--tls-cert <file>", "also serve HTTPS, with this certificate and its chain; read again while it runs"),
    option("--tls-key <file>", "the certificate's private key, not encrypted"),
    option("--https-port <port>", "for players, with --tls-cert (default: 8443)", port),
  ]);
}

function addBucketOptions(command: Command): void {
  withOptions(command, [
    option(
      "--bucket-url <url>",
      "an S3-compatible bucket; takes keys, web identity or container credentials from AWS_ variables",
    ),
    option("--bucket-secret-folder <folder>", "with a file for each AWS_ key, read again while it runs"),
    option("--bucket-shards <count>", "prefixes to spread the blocks over", wholeNumber(1, MAX_SHARDS)).default(1),
    option("--bucket-region <region>", "that requests are signed for").default("us-east-1"),
    option("--bucket-prefix <prefix>", "of this channel's keys alone").default("halocast/"),
    option("--bucket-retention <duration>", "after which a block is deleted", duration).default(120_000, "2m"),
  ]);
}

function addRewindOptions(command: Command): void {
  withOptions(command, [
    option(
      "--rewind-folder <folder>",
      "where to keep segments for viewers who rewind; without it, none are kept on disk",
    ),
    option("--rewind-size <size>", "the most to keep there; by default enough for the channel's window", rewindSize),
  ]);
}

function filesSize(text: string): number {
  const bytes = parseBytes(text);
  if (bytes > 0) return bytes;
  throw new InvalidArgumentError("Write a size like 20Gi.");
}

function rewindSize(text: string): number {
  const [bytes, { least, most }] = [parseBytes(text), REWIND_SIZES];
  if (bytes >= parseBytes(least) && bytes <= parseBytes(most)) return bytes;
  throw new InvalidArgumentError(`Write a size from ${least} to ${most}, like 20Gi.`);
}

function list(text: string): string[] {
  return text.split(",").map((item) => item.trim());
}

function heights(text: string): number[] {
  return list(text).map(wholeNumber(1, 16_384));
}

/** Checks a source URL. Commander's own check would repeat a refused value, and a URL may hold a password. */
function checkUrl(name: string, url: string): void {
  try {
    parseSourceUrl(url);
  } catch (error) {
    throw error instanceof SourceUrlError ? new SourceUrlError(`${name} ${error.message}`) : error;
  }
}

function duration(text: string): number {
  const ms = parseDurationMs(text);
  if (!(ms >= 5000)) throw new InvalidArgumentError("Write a duration of 5s or more, like 2m.");
  return ms;
}
