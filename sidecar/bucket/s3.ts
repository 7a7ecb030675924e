import { AwsV4Signer } from "aws4fetch";
import { LruMap } from "../../common/base/lru-map.ts";
import type { CredentialCache } from "./credentials/cache.ts";
import type { AwsCredentials } from "./credentials/source.ts";
import { Failure } from "./request/failure.ts";
import { exchange, failureOf, serverTimeOf, type Answer } from "./request/http.ts";
import { parseXml } from "./request/xml.ts";

/** The lifetime of a signed URL. It allows for clocks that are minutes apart; a URL is handed out only with its block. */
const LINK_SECONDS = 900;
/** The limit of an answer. The largest is a page of a listing, with 1,000 keys of up to 1 KiB. */
const MAX_ANSWER_BYTES = 4 * 2 ** 20;
/** The limit of the signer's cache, to which each new secret key and each new day adds a derived key. */
const MAX_SIGNING_KEYS = 8;

export interface S3Options {
  /** The bucket's root, in path style or in virtual-hosted style. */
  readonly url: string;
  readonly region: string;
  readonly credentials: CredentialCache;
}

/** Where a listing goes on: at the token that its last page gave, or after a key. */
export type ListingCursor = { readonly "continuation-token": string } | { readonly "start-after": string };

export interface Page {
  /** The objects in the order of their keys. Ages are by the server's own clock. */
  readonly objects: { key: string; ageMs: number }[];
  readonly next: ListingCursor | undefined;
}

interface Listing {
  readonly ListBucketResult?: { Contents?: { Key: string; LastModified: string }[]; NextContinuationToken?: string };
}

/** A client for the four calls that the store needs, which any S3-compatible service has. Each call is one attempt. */
export class S3 {
  readonly #root: string;
  readonly #region: string;
  readonly #credentials: CredentialCache;
  readonly #signingKeys = new LruMap<ArrayBuffer>(MAX_SIGNING_KEYS);
  /** How far the server's clock is ahead of ours. It is 0 until the server refuses a request for the skew. */
  #skewMs = 0;

  constructor({ url, region, credentials }: S3Options) {
    this.#root = url.replace(/\/?$/, "/");
    this.#region = region;
    this.#credentials = credentials;
  }

  async put(key: string, body: Uint8Array, timeoutMs: number): Promise<void> {
    await this.#call("PUT", key, timeoutMs, body);
  }

  /** Deletes an object. One that has gone already, as when two stores delete at once, is no error. */
  async delete(key: string, timeoutMs: number): Promise<void> {
    await this.#call("DELETE", key, timeoutMs).catch((error) => {
      if (Failure.from(error).code !== "NoSuchKey") throw error;
    });
  }

  async list(prefix: string, from: ListingCursor | undefined, timeoutMs: number): Promise<Page> {
    const query = new URLSearchParams({ "list-type": "2", prefix, ...from });
    const answer = await this.#call("GET", `?${query.toString()}`, timeoutMs);
    const { ListBucketResult: listing } = parseXml(answer.body) as Listing;
    if (listing === undefined) throw new Failure("invalid", "its answer is not the listing of a bucket");
    const { Contents = [], NextContinuationToken: token } = listing;
    const atMs = serverTimeOf(answer);
    const objects = Contents.map(({ Key, LastModified }) => ({ key: Key, ageMs: atMs - Date.parse(LastModified) }));
    return { objects, next: token ? { "continuation-token": token } : undefined };
  }

  /**
   * Signs a URL from which anyone may read one object. The URL stops working when the credentials that signed it
   * expire, so there is no URL if they expire before `neededUntilMs`.
   */
  async locate(key: string, neededUntilMs: number): Promise<string | undefined> {
    const credentials = await this.#credentials.current();
    if (neededUntilMs > (credentials.expiresAtMs ?? Infinity)) return undefined;
    const { url } = await this.#sign("GET", `${key}?X-Amz-Expires=${LINK_SECONDS}`, credentials, true);
    return url.href;
  }

  /** Signs a URL for a request that the caller makes itself. `path` is an escaped key, or a query about the bucket. */
  async presign(method: string, path: string): Promise<URL> {
    const expiring = `${path}${path.includes("?") ? "&" : "?"}X-Amz-Expires=${LINK_SECONDS}`;
    return (await this.#sign(method, expiring, await this.#credentials.current(), true)).url;
  }

  async #call(method: string, path: string, timeoutMs: number, body?: Uint8Array): Promise<Answer> {
    const credentials = await this.#credentials.current();
    const signed = await this.#sign(method, path, credentials, false);
    const headers = Object.fromEntries(signed.headers);
    const answer = await exchange(signed.url.href, { method, headers, body, timeoutMs, maxBytes: MAX_ANSWER_BYTES });
    const failure = failureOf(answer);
    if (!failure) return answer;
    if (failure.kind !== "denied") throw failure;
    // Two kinds of refusal can be mended here, and are then worth a retry: a wrong clock, and outdated credentials.
    if (failure.code === "RequestTimeTooSkewed") {
      this.#skewMs = serverTimeOf(answer) - Date.now();
      throw new Failure("unavailable", failure.message);
    }
    throw new Failure("denied", failure.message, { isRetryable: await this.#credentials.replace(credentials) });
  }

  #sign(method: string, path: string, keys: AwsCredentials, signQuery: boolean): ReturnType<AwsV4Signer["sign"]> {
    const datetime = new Date(Date.now() + this.#skewMs).toISOString().replace(/[:-]|\.\d+/g, "");
    const scope = { service: "s3", region: this.#region, cache: this.#signingKeys, datetime };
    return new AwsV4Signer({ ...keys, ...scope, method, url: `${this.#root}${path}`, signQuery }).sign();
  }
}
