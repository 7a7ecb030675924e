import { now } from "../../../common/process/alarm.ts";
import { backoffMs } from "../../../common/base/backoff.ts";
import { Failure } from "../request/failure.ts";
import { Retrier } from "../request/retrier.ts";
import type { AwsCredentials, CredentialSource } from "./source.ts";

/** Keys with no known expiry are read again this often, in case they have been rotated. */
const REREAD_MS = 10_000;
/** The least time between two loads, which grows while they fail. */
const LOAD_INTERVAL = { firstMs: 1000, longestMs: 15_000 };
const LOAD_LIMIT_MS = 10_000;

const NO_SOURCE = new Failure(
  "unauthenticated",
  "the store has no credentials. Set spec.store.bucket.secretName, or give spec.store.podTemplate a service account that has a role",
);

/**
 * Holds the store's current credentials. Temporary ones are renewed halfway through their life, while requests go on
 * with the old ones. So a signed URL normally expires before its credentials do, and a short outage of their source
 * does no harm.
 */
export class CredentialCache {
  readonly #source: CredentialSource | undefined;
  readonly #onProblem: (text: string) => void;
  readonly #now: () => number;
  readonly #retrier = new Retrier();
  #held: AwsCredentials | undefined;
  #failure = NO_SOURCE;
  #loading: Promise<void> | undefined;
  #renewAtMs = -Infinity;
  #mayLoadAtMs = -Infinity;
  #failures = 0;

  constructor(source: CredentialSource | undefined, onProblem: (text: string) => void, clock = now) {
    this.#source = source;
    this.#onProblem = onProblem;
    this.#now = clock;
  }

  /** The credentials to sign with. Waits only if none are valid, and rejects with a `Failure` that gives the remedy. */
  async current(): Promise<AwsCredentials> {
    const loading = this.#now() >= this.#renewAtMs ? this.#load() : undefined;
    if (!this.#valid) await loading;
    const credentials = this.#valid;
    if (!credentials) throw this.#failure;
    return credentials;
  }

  /** Reloads credentials that the bucket has refused. Resolves with true if there are others to try. */
  async replace(refused: AwsCredentials): Promise<boolean> {
    if (isSame(this.#held, refused)) await this.#load();
    return !isSame(this.#held, refused);
  }

  get #valid(): AwsCredentials | undefined {
    return this.#now() < (this.#held?.expiresAtMs ?? Infinity) ? this.#held : undefined;
  }

  #load(): Promise<void> | undefined {
    if (this.#source && this.#now() >= this.#mayLoadAtMs)
      this.#loading ??= this.#loadFrom(this.#source).finally(() => (this.#loading = undefined));
    return this.#loading;
  }

  async #loadFrom(source: CredentialSource): Promise<void> {
    try {
      this.#held = await this.#retrier.run((timeoutMs) => source.load(timeoutMs), now() + LOAD_LIMIT_MS);
      const { expiresAtMs } = this.#held;
      this.#renewAtMs = expiresAtMs === undefined ? this.#now() + REREAD_MS : (this.#now() + expiresAtMs) / 2;
      this.#failure = new Failure("unauthenticated", `the credentials from ${source.name} have expired`);
      this.#failures = 0;
    } catch (error) {
      const { kind, message } = Failure.from(error);
      // Throttling passes by itself, and is no reason to look at roles or keys.
      const remedy = kind === "throttled" ? "" : `. ${source.remedy}`;
      this.#failure = new Failure("unauthenticated", `no credentials came from ${source.name}: ${message}${remedy}`);
      this.#failures++;
      if (this.#valid) this.#onProblem(`The store goes on with its old credentials, since ${this.#failure.message}.`);
    }
    this.#mayLoadAtMs = this.#now() + backoffMs(LOAD_INTERVAL, Math.max(0, this.#failures - 1));
  }
}

function isSame(held: AwsCredentials | undefined, other: AwsCredentials): boolean {
  return (["accessKeyId", "secretAccessKey", "sessionToken"] as const).every((field) => held?.[field] === other[field]);
}
