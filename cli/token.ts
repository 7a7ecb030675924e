import { SignJWT } from "jose/jwt/sign";
import { randomBytes } from "node:crypto";
import { dirname, resolve } from "node:path";
import { counted, timestamp } from "../common/base/wording.ts";
import { rateProblem } from "../operator/api/fields.ts";
import { parseManifest } from "../operator/api/manifest.ts";
import type { Channel } from "../operator/api/schema.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { outsideAddresses } from "../operator/specs/outside.ts";
import { playbackKeyOf } from "../operator/controller/channel-keys.ts";
import type { InvitationRecord } from "../operator/roster/records.ts";
import { rootFileIn, rootSecretIn } from "../operator/runtimes/local/root-folder.ts";
import { newRootSecret, Root } from "../common/identity/root.ts";
import { siteProblem } from "../sidecar/core/registrar/state/sites.ts";
import { ClusterClient, type ClusterFlags } from "./cluster-client.ts";
import { parsed, readContents } from "./input-file.ts";
import { listInvitations, remember } from "./invitations.ts";
import { revocableIn, revoke } from "./revoke.ts";

const USUAL_LIFE_MS = { invitation: 30 * 86_400_000, playback: 4 * 3_600_000 };

export interface TokenOptions extends ClusterFlags {
  readonly file?: string;
  readonly expires?: number;
  readonly edges?: number;
  readonly upload?: number;
  readonly zone?: string;
  readonly renewable?: boolean;
  readonly list?: boolean;
  readonly playback?: boolean;
  readonly revoke?: string;
  readonly json?: boolean;
}

/** Where a channel and its root are kept: in a cluster, or in a file and a folder beside it. */
type ChannelSource = Pick<ClusterClient, "channel" | "secretOf">;

/** Runs `halocast token`. The token alone goes to standard output, for scripts, and the advice to standard error. */
export async function token(name: string | undefined, options: TokenOptions): Promise<void> {
  const { file, playback } = options;
  if (options.list) return listInvitations(name, options);
  if (name !== undefined && file !== undefined) throw new Error("give a channel's name or -f, not both.");
  if (file !== undefined && options.revoke !== undefined)
    throw new Error(`under halocast run, add ${revocableIn(options.revoke).id} to spec.security.revoked in ${file}.`);
  if (options.revoke !== undefined) return revoke(await clientFor(name, options), revocableIn(options.revoke));
  checkSite(options);

  const source = file === undefined ? await clientFor(name, options) : localChannel(file);
  const channel = await source.channel();
  checkUse(channel, options);
  const root = new Root(await source.secretOf(channel));
  const id = newId();
  const lifeMs = options.expires ?? USUAL_LIFE_MS[playback ? "playback" : "invitation"];
  const expiresAtMs = 1000 * Math.ceil((Date.now() + lifeMs) / 1000);
  const expires = timestamp(expiresAtMs);
  const { edges: maxUses = 1, zone, renewable } = options;
  const terms = { id, expiresAtMs, maxUses, zone, renewsForMs: renewable ? lifeMs : undefined };
  const text = await (playback
    ? playbackToken(root, channel, id, expiresAtMs)
    : invitation(root, channel, terms, options));
  const unrecorded = !playback && (await remember(channel.metadata.name, options, { ...terms, madeAtMs: Date.now() }));
  if (unrecorded) console.error(unrecorded);
  if (options.json) return console.log(JSON.stringify({ id, token: text, expires }));
  console.log(text);
  console.error(advice(channel, id, expires, options));
}

function invitation(
  root: Root,
  { metadata, spec }: Channel,
  terms: Omit<InvitationRecord, "madeAtMs">,
  { upload: uploadBps }: TokenOptions,
): Promise<string> {
  const registrar = outsideAddresses(spec).source;
  return root.invite({ ...terms, channel: metadata.name, role: "edge", uploadBps, registrar });
}

function playbackToken(root: Root, { spec }: Channel, id: string, expiresAtMs: number): Promise<string> {
  const claims = new SignJWT({ jti: id, exp: expiresAtMs / 1000 }).setProtectedHeader({ alg: "EdDSA" });
  return claims.sign(playbackKeyOf(root, spec));
}

/** Says what a token allows, and how to use it. */
function advice({ metadata: { name }, spec }: Channel, id: string, expires: string, options: TokenOptions): string {
  const { playback, edges = 1, renewable } = options;
  const use = spec.portal
    ? "Give viewers the portal's link with /t/TOKEN/ at its end. To check a desk, open /t/TOKEN/rehearsal"
    : "On any edge, open /t/TOKEN/ or /t/TOKEN/live.m3u8";
  if (playback)
    return `Playback token ${id} plays ${name} until ${expires}.\n${use}\nKeep the id to revoke it by: no list of playback tokens is kept.`;
  return (
    `Invitation ${id} lets ${counted(edges, "edge")} join ${name} at ${outsideAddresses(spec).source} until ${expires}.\n` +
    (renewable ? "An edge that has joined by then renews it, for as long as it is not revoked.\n" : "") +
    `On the edge's machine, run: halocast edge --join TOKEN${renewable ? " --state-folder FOLDER" : ""}`
  );
}

function checkSite({ zone = "", upload = 0 }: TokenOptions): void {
  const [zoneProblem, uploadProblem] = [siteProblem({ zone }), rateProblem(upload, "0", "100G")];
  if (zoneProblem) throw new Error(`--zone is not usable: ${zoneProblem}.`);
  if (uploadProblem) throw new Error(`--upload ${uploadProblem}`);
}

function checkUse({ metadata: { name }, spec }: Channel, { playback }: TokenOptions): void {
  if (playback && !spec.playout.signedUrls)
    throw new Error(`${name} needs no token to play. Set spec.playout.signedUrls first.`);
  if (playback || spec.outside) return;
  const other = spec.playout.signedUrls ? " For a player's token, add --playback." : "";
  throw new Error(
    `${name} takes no outside edges. Set spec.outside.registrar.host and spec.outside.cloud.host.${other}`,
  );
}

function localChannel(file: string): ChannelSource {
  return {
    async channel() {
      const { documents, problems } = parsed(await readContents(file), parseManifest);
      const [first, second] = documents;
      if (!first) throw new Error(problems.map((problem) => formatProblem(file, problem)).join(" "));
      if (second)
        throw new Error(`${file} has several channels, and halocast run takes one. Give it a file of its own.`);
      return first.value;
    },
    async secretOf({ metadata: { name } }) {
      const [rootFile, fresh] = [rootFileIn(dirname(resolve(file)), name), newRootSecret()];
      const secret = await rootSecretIn(rootFile, fresh);
      // The manifest may be a cluster's, or a copy of the one that runs.
      if (secret === fresh)
        console.error(
          `Made a new root in ${rootFile}. Its tokens are only for halocast run in that place. For a channel in a cluster, give its name instead of -f.`,
        );
      return secret;
    },
  };
}

async function clientFor(name: string | undefined, flags: ClusterFlags): Promise<ClusterClient> {
  if (!name) throw new Error("name a channel of the cluster, or give -f and the manifest of one under halocast run.");
  const { ClusterClient } = await import("./cluster-client.ts");
  return new ClusterClient(name, flags);
}

/** Makes a token's id. The leading letter keeps YAML from taking the id for a number. */
function newId(): string {
  return `t${randomBytes(6).toString("hex")}`;
}
