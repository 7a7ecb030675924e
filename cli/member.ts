import { isIP } from "node:net";
import { hostname } from "node:os";
import { join } from "node:path";
import { readInvitation } from "../common/identity/invitation.ts";
import { idOf, nameProblem } from "../common/identity/names.ts";
import { isOutside } from "../common/model/credential.ts";
import { splitAddress } from "../common/base/host-port.ts";
import type { Role } from "../common/model/role.ts";
import { isLoopback } from "../common/process/address-scope.ts";
import { AUTO, uploadFields, type Upload } from "../common/model/upload.ts";
import type { MemberOptions } from "../sidecar/roles/member.ts";
import type { PodOptions } from "../sidecar/roles/pod.ts";
import { readPasted } from "./pasted-token.ts";

export interface PodFlags extends Pick<
  PodOptions,
  "httpPort" | "grpcPort" | "outsideAddress" | "portMapping" | "gatewayKey"
> {
  readonly name?: string;
  readonly host?: string;
}

export interface MemberFlags extends PodFlags, Pick<MemberOptions, "node" | "zone" | "stateFolder"> {
  readonly join: string;
  readonly registrar?: string;
  readonly proxy?: string;
  readonly filesFolder?: string;
  readonly upload?: Upload;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly httpsPort?: number;
}

const HTTPS_PORT = 8443;

/** Reads the flags of an edge or a cloud pod, and fills the gaps from its invitation. No error repeats the token. */
export async function readMemberFlags(
  role: Role,
  flags: MemberFlags,
): Promise<{ pod: PodOptions; member: MemberOptions }> {
  const { token, claims } = readPasted(flags.join);
  if (claims && !claims.role)
    throw new Error("--join has a playback token, which is for players. Run halocast token without --playback.");
  const invitation = await readInvitation(token);
  if (!invitation) throw new Error("--join is not a whole invitation. Paste all that halocast token printed.");
  if (invitation.role !== role) throw new Error(`the invitation is for the role ${invitation.role}, not ${role}.`);
  const { registrar = invitation.registrar, name = isOutside(invitation) ? shortHostName() : `${hostname()}-${role}` } =
    flags;
  if (!registrar)
    throw new Error("the invitation is for the cluster's own pods. Give --registrar, or use halocast token.");
  const problem = nameProblem(name, invitation);
  if (problem) throw new Error(`--name is not usable: ${problem}.`);
  const isFar = isOutside(invitation) && !isLoopback(splitAddress(registrar).host);
  const { host = isFar ? undefined : "127.0.0.1", node, zone, upload } = flags;
  if (host !== undefined && !isIP(host))
    throw new Error("--host is not an IP address. Give one of this machine's, or leave it out.");
  // systemd names a unit's state directories in this variable, with colons between them.
  const { stateFolder = process.env.STATE_DIRECTORY?.split(":")[0] } = flags;
  if (upload === AUTO && role !== "edge") throw new Error("--upload auto is for edges. Write a rate like 40M.");
  if (flags.portMapping && (!isOutside(invitation) || (host !== undefined && isLoopback(host))))
    throw new Error(
      "--port-mapping is for an outside edge behind a router, and this edge is in the cluster or on loopback. Leave it out.",
    );
  return {
    pod: {
      ...flags,
      host,
      https: httpsOf(flags),
      filesFolder: flags.filesFolder ?? (stateFolder ? join(stateFolder, "files") : undefined),
      id: idOf(name, invitation),
      ...(invitation.isPool && role === "edge"
        ? { channel: "", pool: invitation.channel }
        : { channel: invitation.channel }),
      root: invitation.root,
    },
    member: { token, invitation, name, registrar, node, zone, ...uploadFields(upload), stateFolder },
  };
}

function httpsOf({ tlsCert: cert, tlsKey: key, httpsPort }: MemberFlags): PodOptions["https"] {
  if (cert && key) return { cert, key, port: httpsPort ?? HTTPS_PORT };
  if (!cert && !key && httpsPort === undefined) return undefined;
  throw new Error("HTTPS needs both --tls-cert and --tls-key. If one file holds both, give it to each.");
}

function shortHostName(): string {
  return (
    hostname()
      .replace(/\..*/, "")
      .replace(/[^\w-]/g, "-")
      .slice(0, 63) || "edge"
  );
}
