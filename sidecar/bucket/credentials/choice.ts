import { accessKeys } from "./access-keys.ts";
import { containerCredentials } from "./container.ts";
import type { CredentialSource } from "./source.ts";
import { stsEndpoint, webIdentity } from "./web-identity.ts";

export interface CredentialOptions {
  /** Where the Secret with the keys is mounted, if the channel names one. */
  readonly secretFolder?: string | undefined;
  readonly region: string;
  /** The pod's name, by which CloudTrail shows its requests. */
  readonly podName: string;
}

/**
 * Chooses the first source of credentials that is configured, in the AWS SDKs' order: keys, web identity, container.
 * Unlike the SDKs it never asks the instance metadata service, so the store cannot take its node's role by accident.
 */
export function credentialSource(
  environment: NodeJS.ProcessEnv,
  options: CredentialOptions,
): CredentialSource | undefined {
  const { AWS_ROLE_ARN: roleArn, AWS_WEB_IDENTITY_TOKEN_FILE: tokenFile } = environment;
  const { AWS_CONTAINER_CREDENTIALS_FULL_URI: agentUrl } = environment;
  if (options.secretFolder || (environment.AWS_ACCESS_KEY_ID && environment.AWS_SECRET_ACCESS_KEY))
    return accessKeys(options.secretFolder, environment);
  if (roleArn && tokenFile) {
    const sessionName = environment.AWS_ROLE_SESSION_NAME || options.podName.replace(/[^\w+=,.@-]/g, "-").slice(-64);
    return webIdentity({ endpoint: stsEndpoint(environment, options.region), roleArn, tokenFile, sessionName });
  }
  return agentUrl ? containerCredentials(agentUrl, environment) : undefined;
}
