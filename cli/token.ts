import { SignJWT } from "jose/jwt/sign";
import { randomBytes } from "node:crypto";
import { dirname, resolve } from "node:path";
import { counted, timestamp } from "../common/base/wording.ts";
import { channelPath } from "../common/model/pool.ts";
import { rateProblem } from "../operator/api/fields.ts";
import type { EdgeOwner } from "../operator/api/resources.ts";
import type { Channel } from "../operator/api/schema.ts";
import { outsideAddresses } from "../operator/specs/outside.ts";
import { poolOutsideAddress } from "../operator/specs/pool/outside.ts";
import { playbackKeyOf } from "../operator/controller/channel-keys.ts";
import type { InvitationRecord } from "../operator/roster/records.ts";
import { rootFileIn, rootSecretIn } from "../operator/runtimes/local/root-folder.ts";
import { newRootSecret, Root } from "../common/identity/root.ts";
import { AUTO, uploadFields, type Upload } from "../common/model/upload.ts";
import { siteProblem } from "../sidecar/core/registrar/state/sites.ts";
import { ClusterClient, type ClusterFlags } from "./cluster-client.ts";
import { listInvitations, remember } from "./invitations.ts";
import { ownsEdges, resourceIn } from "./manifest-choice.ts";
import { revocableIn, revoke, withFullName } from "./revoke.ts";

const USUAL_LIFE_MS = { invitation: 30 * 86_400_000, playback: 4 * 3_600_000 };

export interface TokenOptions extends ClusterFlags {
  readonly file?: string;
  readonly expires?: number;
  readonly edges?: number;
  readonly upload?: Upload;
  readonly zone?: string;
  readonly renewable?: boolean;
  readonly list?: boolean;
  readonly playback?: boolean;
  readonly revoke?: string;
  readonly json?: boolean;
}

/** Where a channel or a pool and its root are kept: in a cluster, or in a file and a folder beside it. */
type ResourceSource = Pick<ClusterClient, "resource" | "secretOf">;

/** Runs `halocast token`. The token alone goes to standard output, for scripts, and the advice to standard error. */
export async function token(name: string | undefined, options: TokenOptions): Promise<void> {
  const { file, playback } = options;
  if (options.list) return listInvitations(name, options);
  if (options.revoke !== undefined) {
    const revocable = await withFullName(revocableIn(options.revoke), name, options);
    if (file === undefined) return revoke(await clientFor(name, options), revocable);
    throw new Error(`under halocast run, add ${revocable.id} to spec.security.revoked in ${file}.`);
  }
  checkSite(options);

  const source = file === undefined ? await clientFor(name, options) : besideManifest(file, name, options);
  const resource = await source.resource();
  const played = playback ? playable(resource) : undefined;
  const registrar = played ? "" : registrarOf(resource);
  const root = new Root(await source.secretOf(resource));
  const id = newId();
  const lifeMs = options.expires ?? USUAL_LIFE_MS[playback ? "playback" : "invitation"];
  const expiresAtMs = 1000 * Math.ceil((Date.now() + lifeMs) / 1000);
  const expires = timestamp(expiresAtMs);
  const { edges: maxUses = 1, zone, renewable } = options;
  const terms = { id, expiresAtMs, maxUses, zone, renewsForMs: renewable ? lifeMs : undefined };
  const text = await (played
    ? playbackToken(root, played, id, expiresAtMs)
    : invitation(root, resource, { ...terms, registrar }, options));
  const unrecorded = !playback && (await remember(resource.metadata.name, options, { ...terms, madeAtMs: Date.now() }));
  if (unrecorded) console.error(unrecorded);
  if (options.json) return console.log(JSON.stringify({ id, token: text, expires }));
  console.log(text);
  console.error(played ? playbackAdvice(played, id, expires) : invitationAdvice(resource, id, expires, options));
}

function invitation(
  root: Root,
  { kind, metadata }: EdgeOwner,
  terms: Omit<InvitationRecord, "madeAtMs"> & { registrar: string },
  { upload }: TokenOptions,
): Promise<string> {
  const isPool = kind === "EdgePool" || undefined;
  return root.invite({ ...terms, channel: metadata.name, isPool, role: "edge", ...uploadFields(upload) });
}

function playbackToken(root: Root, { spec }: Channel, id: string, expiresAtMs: number): Promise<string> {
  const claims = new SignJWT({ jti: id, exp: expiresAtMs / 1000 }).setProtectedHeader({ alg: "EdDSA" });
  return claims.sign(playbackKeyOf(root, spec));
}

/** Says what a playback token allows, and how to use it. */
function playbackAdvice({ metadata: { name }, spec }: Channel, id: string, expires: string): string {
  const path = spec.edge.pool === undefined ? "" : channelPath(name);
  const use = spec.portal
    ? "Give viewers the portal's link with /t/TOKEN/ at its end. To check a desk, open /t/TOKEN/rehearsal"
    : `On any edge, open ${path}/t/TOKEN/ or ${path}/t/TOKEN/live.m3u8`;
  return `Playback token ${id} plays ${name} until ${expires}.\n${use}\nKeep the id to revoke it by: no list of playback tokens is kept.`;
}

function invitationAdvice(resource: EdgeOwner, id: string, expires: string, options: TokenOptions): string {
  const { edges = 1, renewable } = options;
  return (
    `Invitation ${id} lets ${counted(edges, "edge")} join ${resource.metadata.name} at ${registrarOf(resource)} until ${expires}.\n` +
    (renewable ? "An edge that has joined by then renews it, for as long as it is not revoked.\n" : "") +
    `On the edge's machine, run: halocast edge --join TOKEN${renewable ? " --state-folder FOLDER" : ""}`
  );
}

function checkSite({ zone = "", upload = 0 }: TokenOptions): void {
  const [zoneProblem, uploadProblem] = [siteProblem({ zone }), upload !== AUTO && rateProblem(upload, "0", "100G")];
  if (zoneProblem) throw new Error(`--zone is not usable: ${zoneProblem}.`);
  if (uploadProblem) throw new Error(`--upload ${uploadProblem}`);
}

/** The channel that a playback token is to play. It throws if the resource takes none. */
function playable(resource: EdgeOwner): Channel {
  const { name } = resource.metadata;
  if (resource.kind === "EdgePool")
    throw new Error(`${name} is a pool, and a playback token is for one channel. Name it.`);
  if (resource.spec.playout.signedUrls) return resource;
  throw new Error(`${name} needs no token to play. Set spec.playout.signedUrls first.`);
}

/** The address at which invited edges join. It throws if the resource takes none. */
function registrarOf(resource: EdgeOwner): string {
  const { name } = resource.metadata;
  if (resource.kind === "EdgePool") {
    const address = poolOutsideAddress(resource);
    if (address) return address;
    throw new Error(`${name} takes no outside edges. Set spec.outside.registrar.host.`);
  }
  const { spec } = resource;
  const other = spec.playout.signedUrls ? " For a player's token, add --playback." : "";
  if (spec.edge.pool !== undefined)
    throw new Error(`${name} has no edges of its own. Invite them to its pool, ${spec.edge.pool}.${other}`);
  const address = outsideAddresses(spec).source;
  if (address) return address;
  throw new Error(`${name} takes no outside edges. Set spec.outside.registrar.host.${other}`);
}

function besideManifest(file: string, name: string | undefined, { playback }: TokenOptions): ResourceSource {
  const isSigned = ({ kind, spec }: EdgeOwner): boolean => kind === "StreamChannel" && spec.playout.signedUrls;
  return {
    resource: () => resourceIn(file, name, playback ? isSigned : ownsEdges),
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
