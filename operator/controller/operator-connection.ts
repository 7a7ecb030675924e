import { GrpcConnection, MAX_STEERING_BYTES } from "../../common/grpc/client.ts";
import { dial, secure, type Mark } from "../../common/grpc/dial.ts";
import { authorityHolder, type Authority } from "../../common/identity/authority.ts";
import { Identity } from "../../common/identity/identity.ts";
import type { Credential } from "../../common/model/credential.ts";

/** The time limit on a connection to a registrar, and on each call. */
export const TIMEOUT_MS = 2000;
/** The life of the operator's own certificate. Each connection has a new one, and lasts for at most half of this. */
export const LIFE_MS = 86_400_000;

/** Connects to a source or to a pool's registrar as the operator. The mark says which of a source's processes answers. */
export async function connectAsOperator(address: string, authority: Authority, mark: Mark): Promise<GrpcConnection> {
  const identity = new Identity(authority.root);
  const subject = authorityHolder("operator", "operator");
  identity.adopt(authority.issue(subject, identity.publicDer, Date.now() + LIFE_MS).chain);
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const check = ({ role }: Credential): string | undefined => (role === "source" ? undefined : "it is not the source");
  const socket = await secure(await dial(address, signal), {
    context: identity.context,
    purpose: "grpc",
    mark,
    check,
    signal,
  });
  return GrpcConnection.over(socket, MAX_STEERING_BYTES);
}
