import { now } from "../../../common/process/alarm.ts";
import { Failure } from "../request/failure.ts";

export interface AwsCredentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
  /** The expiry on this process's clock, if it is known. */
  readonly expiresAtMs?: number;
}

/** One place that the store can get credentials from. */
export interface CredentialSource {
  /** The source's name in a message. */
  readonly name: string;
  /** What the user should do if the source fails: a sentence without its full stop. */
  readonly remedy: string;
  load(timeoutMs: number): Promise<AwsCredentials>;
}

/** The most that is read of an answer or a file that holds credentials. */
export const MAX_CREDENTIAL_BYTES = 64 * 1024;

/** Checks credentials as STS issues them. Their lifetime is taken by the issuer's clock, since ours may be off. */
export function temporaryCredentials(fields: Record<string, unknown>, issuedAtMs: number): AwsCredentials {
  const { AccessKeyId: accessKeyId, SecretAccessKey: secretAccessKey, SessionToken: sessionToken } = fields;
  const lifetimeMs = Date.parse(String(fields.Expiration)) - issuedAtMs;
  if (!isKey(accessKeyId) || !isKey(secretAccessKey) || !isKey(sessionToken) || Number.isNaN(lifetimeMs))
    throw new Failure("invalid", "its answer holds no credentials");
  if (lifetimeMs <= 0) throw new Failure("invalid", "its credentials have already expired");
  return { accessKeyId, secretAccessKey, sessionToken, expiresAtMs: now() + lifetimeMs };
}

/** Whether a key or a token can go into a header. The error for a header that cannot be sent would repeat its value. */
export function isKey(value: unknown): value is string {
  return typeof value === "string" && /^[\x20-\x7e]+$/.test(value);
}
