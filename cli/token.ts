import { SignJWT } from "jose/jwt/sign";
import { randomBytes } from "node:crypto";
import { dirname, resolve } from "node:path";
import { rateProblem } from "../operator/channel/fields.ts";
import { parseManifest } from "../operator/channel/manifest.ts";
import type { Channel } from "../operator/channel/schema.ts";
import { REVOCABLE } from "../operator/channel/security.ts";
import { formatProblem } from "../operator/channel/yaml-file.ts";
import { outsideAddresses } from "../operator/reconcile/outside.ts";
import { playbackKeyOf } from "../operator/runtime/channel-keys.ts";
import type { ChannelKeeper } from "../operator/runtime/kubernetes/channel-keeper.ts";
import type { Query } from "../operator/runtime/kubernetes/channel-reader.ts";
import { rootSecretIn } from "../operator/runtime/local/root-folder.ts";
import { newRootSecret, Root } from "../sidecar/identity/root.ts";
import { siteProblem } from "../sidecar/overlay/registrar/sites.ts";
import { parsed, readContents } from "./input-file.ts";

const USUAL_LIFE_MS = { invitation: 30 * 86_400_000, playback: 4 * 3_600_000 };

export interface TokenOptions extends Omit<Query, "name"> {
  readonly file?: string;
  readonly expires?: number;
  readonly edges?: number;
  readonly upload?: number;
  readonly zone?: string;
  readonly playback?: boolean;
  readonly revoke?: string;
  readonly json?: boolean;
}

/** Prints the token alone on standard output, for a script to take, and what to do with it on standard error. */
export async function token(name: string | undefined, options: TokenOptions): Promise<void> {
  const { file, playback, edges: seats = 1, upload: uploadBps, zone } = options;
  if ((name === undefined) === (file === undefined))
    throw new Error("name a channel of the cluster, or give -f and its manifest.");
  if (options.revoke !== undefined) return revoke(name, options.revoke, options);
  const problem = siteProblem({ zone: zone ?? "" }) ?? rateProblem(uploadBps ?? 0, "0", "100G");
  if (problem) throw new Error(problem);

  const { channel, secret } =
    file === undefined ? await (await keeperOf(name ?? "", options)).read() : await readLocal(file, options);
  checkReadiness(channel, options);
  const root = new Root(secret);
  const id = newId();
  const expiresAt = Math.ceil(
    (Date.now() + (options.expires ?? USUAL_LIFE_MS[playback ? "playback" : "invitation"])) / 1000,
  );
  const invitation = { id, channel: channel.metadata.name, role: "edge", seats, zone, uploadBps } as const;
  const text = playback
    ? await new SignJWT({ jti: id, exp: expiresAt })
        .setProtectedHeader({ alg: "EdDSA" })
        .sign(playbackKeyOf(root, channel.spec))
    : await root.invite({
        ...invitation,
        expiresAtMs: 1000 * expiresAt,
        registrar: outsideAddresses(channel.spec).source,
      });
  const expires = new Date(1000 * expiresAt).toISOString().replace(".000", "");
  if (options.json) return console.log(JSON.stringify({ id, token: text, expires }));
  console.log(text);
  console.error(
    playback
      ? `Playback token ${id} is good until ${expires}. On any edge, open /t/TOKEN/ or /t/TOKEN/live.m3u8`
      : `Invitation ${id} is for ${seats === 1 ? "1 edge" : `${seats} edges`}, until ${expires}. Join with: halocast edge --join TOKEN`,
  );
}

function checkReadiness({ spec }: Channel, { playback }: TokenOptions): void {
  if (playback && !spec.playout.signedUrls)
    throw new Error("this channel needs no token to play. Set spec.playout.signedUrls first.");
  if (!playback && !spec.outside) throw new Error("this channel takes no outside edges. Set spec.outside first.");
}

async function readLocal(file: string, options: TokenOptions): Promise<{ channel: Channel; secret: string }> {
  const { documents, problems } = parsed(await readContents(file), parseManifest);
  const [first, second] = documents;
  if (!first) throw new Error(problems.map((problem) => formatProblem(file, problem)).join(" "));
  if (second) throw new Error(`${file} has several channels, and halocast run takes one. Give it a file of its own.`);
  const channel = first.value;
  // No folder is made for a channel that has no use for it.
  checkReadiness(channel, options);
  return { channel, secret: await rootSecretIn(dirname(resolve(file)), channel.metadata.name, newRootSecret()) };
}

async function revoke(name: string | undefined, id: string, options: TokenOptions): Promise<void> {
  if (!REVOCABLE.test(id)) throw new Error("--revoke takes a token's id or an edge's name, not the token itself.");
  if (name === undefined)
    throw new Error(`under halocast run, add ${id} to spec.security.revoked in the file, and save it.`);
  const isNew = await (await keeperOf(name, options)).revoke(id);
  console.error(
    isNew
      ? `${id} is revoked. If you keep the manifest in git, add it to spec.security.revoked there too.`
      : `${id} was revoked already.`,
  );
}

async function keeperOf(name: string, query: Query): Promise<ChannelKeeper> {
  const { ChannelKeeper } = await import("../operator/runtime/kubernetes/channel-keeper.ts");
  return new ChannelKeeper(name, query);
}

/** The letter keeps YAML from taking it for a number. */
function newId(): string {
  return `t${randomBytes(6).toString("hex")}`;
}
