import { Failure } from "../request/failure.ts";
import { exchangeOk, serverTimeOf } from "../request/http.ts";
import { readToken } from "./files.ts";
import { isKey, MAX_CREDENTIAL_BYTES, temporaryCredentials, type CredentialSource } from "./source.ts";

/** The hosts that may be sent the pod's token without TLS: this machine, and the Pod Identity Agent on its node. */
const PLAIN_HTTP_HOST = /^(localhost|127(\.\d+){3}|\[::1\]|169\.254\.170\.23|\[fd00:ec2::23\])$/;

/** Container credentials, as EKS Pod Identity serves them: an agent at `url` exchanges the pod's token for a role's. */
export function containerCredentials(url: string, environment: NodeJS.ProcessEnv): CredentialSource {
  const { AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: tokenFile, AWS_CONTAINER_AUTHORIZATION_TOKEN } = environment;
  return {
    name: "the Pod Identity Agent",
    remedy: "Check the association of the store's service account, and that the agent runs on its node",
    load: async (timeoutMs) => {
      if (!isAllowed(url)) {
        const allowed = "HTTPS, loopback or the agent's own address";
        throw new Failure("invalid", `AWS_CONTAINER_CREDENTIALS_FULL_URI must be ${allowed}`);
      }
      const token = tokenFile ? await readToken(tokenFile) : AWS_CONTAINER_AUTHORIZATION_TOKEN;
      if (token && !isKey(token)) throw new Failure("invalid", "the token is not one line of ASCII");
      const headers: Record<string, string> = token ? { authorization: token } : {};
      const answer = await exchangeOk(url, { headers, timeoutMs, maxBytes: MAX_CREDENTIAL_BYTES });
      const issued = parseJson(answer.body);
      return temporaryCredentials({ ...issued, SessionToken: issued.Token }, serverTimeOf(answer));
    },
  };
}

function isAllowed(url: string): boolean {
  if (!URL.canParse(url)) return false;
  const { protocol, hostname } = new URL(url);
  return protocol === "https:" || (protocol === "http:" && PLAIN_HTTP_HOST.test(hostname));
}

/** Parses the agent's answer, and hides a parser's error, because that would quote text which may hold a key. */
function parseJson(body: Buffer): Record<string, unknown> {
  try {
    return { ...(JSON.parse(body.toString()) as object) };
  } catch {
    return {};
  }
}
