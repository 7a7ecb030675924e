import { exchangeOk, serverTimeOf } from "../request/http.ts";
import { parseXml } from "../request/xml.ts";
import { readToken } from "./files.ts";
import { MAX_CREDENTIAL_BYTES, temporaryCredentials, type CredentialSource } from "./source.ts";

interface StsAnswer {
  readonly AssumeRoleWithWebIdentityResponse?: {
    readonly AssumeRoleWithWebIdentityResult?: { readonly Credentials?: Record<string, unknown> };
  };
}

export interface WebIdentity {
  readonly endpoint: string;
  readonly roleArn: string;
  readonly tokenFile: string;
  readonly sessionName: string;
}

/** IAM roles for service accounts (IRSA): STS exchanges the pod's token for a role's credentials. The call is not signed. */
export function webIdentity({ endpoint, roleArn, tokenFile, sessionName }: WebIdentity): CredentialSource {
  return {
    name: "STS",
    remedy: "Check the role of the store's service account, its trust policy, and that the store can reach STS",
    load: async (timeoutMs) => {
      const form = new URLSearchParams({
        Action: "AssumeRoleWithWebIdentity",
        Version: "2011-06-15",
        RoleArn: roleArn,
        RoleSessionName: sessionName,
        WebIdentityToken: await readToken(tokenFile),
      });
      const answer = await exchangeOk(endpoint, {
        method: "POST",
        headers: { "content-type": "application/x-www-form-urlencoded" },
        body: Buffer.from(form.toString()),
        timeoutMs,
        maxBytes: MAX_CREDENTIAL_BYTES,
      });
      const { AssumeRoleWithWebIdentityResponse: response } = parseXml(answer.body) as StsAnswer;
      const issued = response?.AssumeRoleWithWebIdentityResult?.Credentials ?? {};
      return temporaryCredentials(issued, serverTimeOf(answer));
    },
  };
}

/** The regional endpoint of STS, unless the environment names another. EKS sets AWS_REGION to the cluster's region. */
export function stsEndpoint(environment: NodeJS.ProcessEnv, bucketRegion: string): string {
  const { AWS_ENDPOINT_URL_STS, AWS_ENDPOINT_URL, AWS_REGION, AWS_DEFAULT_REGION } = environment;
  const region = AWS_REGION || AWS_DEFAULT_REGION || bucketRegion;
  const domain = region.startsWith("cn-") ? "amazonaws.com.cn" : "amazonaws.com";
  return AWS_ENDPOINT_URL_STS || AWS_ENDPOINT_URL || `https://sts.${region}.${domain}/`;
}
