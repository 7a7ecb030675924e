import { existsSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { hostname } from "node:os";
import { join } from "node:path";
import { MAX_FILES } from "../../../common/model/file-limits.ts";
import { isFolder, pathOf, unescaped, type FileEntry, type OriginList } from "../../../common/model/file-origins.ts";
import { InputError } from "../../../common/source-url/input-error.ts";
import { CredentialCache } from "../../bucket/credentials/cache.ts";
import { credentialSource } from "../../bucket/credentials/choice.ts";
import { Failure } from "../../bucket/request/failure.ts";
import { failureOf } from "../../bucket/request/http.ts";
import { parseXml } from "../../bucket/request/xml.ts";
import { S3 } from "../../bucket/s3.ts";
import { bodyOf, type Answered, type Download } from "../../media/ingest/origin/client/client.ts";
import { OriginError } from "../../media/ingest/origin/client/origin-error.ts";
import { Progress } from "../../media/ingest/origin/client/progress.ts";
import type { HttpClients } from "./http-clients.ts";
import { HttpFile } from "./http-file.ts";
import type { OriginFile } from "./origin-file.ts";

/** The limit of a page of a listing, which has up to 1,000 escaped keys of up to 1 KiB. */
const MAX_ANSWER_BYTES = 4 * 2 ** 20;
/** The most pages of one listing. A page may hold only folders' markers, or nothing. */
const MAX_PAGES = 1000;
const SECRET_REMEDY = "Check the Secret that spec.source.secretName names";

interface Listing {
  readonly Contents?: { Key: string; Size: string }[];
  readonly NextContinuationToken?: string;
  readonly EncodingType?: string;
}

/** Reads files from S3 buckets. Requests are presigned, so that the origin client makes them as it does any other. */
export class Buckets {
  readonly #endpoint: string | undefined;
  readonly #region: string;
  readonly #clients: HttpClients;
  /** Absent if there are no credentials. Requests are then not signed, which a public bucket allows. */
  readonly #credentials: CredentialCache | undefined;
  readonly #signers = new Map<string, S3>();

  constructor(s3: OriginList["s3"], clients: HttpClients, folder: string | undefined, environment: NodeJS.ProcessEnv) {
    this.#endpoint = s3?.endpoint?.replace(/\/$/, "");
    this.#region = s3?.region ?? "us-east-1";
    this.#clients = clients;
    const secretFolder = folder && existsSync(join(folder, "AWS_ACCESS_KEY_ID")) ? folder : undefined;
    const source = credentialSource(environment, { secretFolder, region: this.#region, podName: hostname() });
    const remedy = secretFolder ? SECRET_REMEDY : "Check the role of the service account in spec.source.podTemplate";
    this.#credentials = source && new CredentialCache({ ...source, remedy }, () => undefined);
  }

  /** The file of an s3: URL, or all below its prefix, in the order of their keys. */
  async list(entry: FileEntry, signal: AbortSignal): Promise<OriginFile[]> {
    const [, bucket = "", written = ""] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/s.exec(entry.url) ?? [];
    if (!bucket) throw new InputError("it names no valid bucket. Write it like s3://bucket/films/");
    const key = unescaped(written);
    if (key.split("/").some((part) => part === "." || part === ".."))
      throw new InputError('its key has a part that is "." or "..", which no URL can name.');
    const fileAt = (fileKey: string, path: string, size?: number): OriginFile =>
      new HttpFile({ path, size, sha256: entry.sha256, isSnapshot: true }, (download) =>
        this.#ask(bucket, fileKey.split("/").map(encodeURIComponent).join("/"), download),
      );
    if (!isFolder(entry)) return [fileAt(key, pathOf(entry))];
    const folder = entry.path ? `${entry.path}/` : "";
    const objects = await this.#objectsBelow(bucket, key, signal);
    return objects.map((object) => fileAt(object.key, folder + object.key.slice(key.length), object.size));
  }

  async #objectsBelow(bucket: string, prefix: string, signal: AbortSignal): Promise<{ key: string; size: number }[]> {
    const objects: { key: string; size: number }[] = [];
    let query = "";
    for (let pages = 0; pages < MAX_PAGES; pages++) {
      const progress = new Progress();
      const path = `?list-type=2&encoding-type=url&prefix=${encodeURIComponent(prefix)}${query}`;
      const body = await collect(bodyOf(await this.#ask(bucket, path, { signal, progress }), progress));
      const { ListBucketResult: listing } = parseXml(body) as { ListBucketResult?: Listing };
      if (listing === undefined) throw new InputError("the answer is not a bucket's listing. Check spec.source.s3.");
      for (const { Key, Size } of listing.Contents ?? []) {
        const key = listing.EncodingType === "url" ? unescaped(Key.replaceAll("+", " ")) : Key;
        // Consoles make an empty object whose key ends in a slash, to show a folder.
        if (!key.endsWith("/")) objects.push({ key, size: Number(Size) });
      }
      const { NextContinuationToken: token } = listing;
      if (!token || objects.length > MAX_FILES) return objects.sort((a, b) => (a.key < b.key ? -1 : 1));
      query = `&continuation-token=${encodeURIComponent(token)}`;
    }
    throw new InputError(`its listing has more than ${MAX_PAGES} pages. Name a longer prefix.`);
  }

  async #ask(bucket: string, path: string, download: Download): Promise<Answered> {
    const url = await this.#urlOf(bucket, path, download.method ?? "GET");
    const client = await this.#clients.for(url, "bucket");
    const refusal = async (response: IncomingMessage, body: AsyncIterable<Buffer>): Promise<Error> =>
      this.#refusal(bucket, response, await collect(body));
    return client.ask(url, { ...download, refusal });
  }

  async #urlOf(bucket: string, path: string, method: string): Promise<URL> {
    const [root, credentials] = [bucketUrl(bucket, this.#region, this.#endpoint), this.#credentials];
    if (!credentials) return new URL(root + path);
    const signer = this.#signers.get(bucket) ?? new S3({ url: root, region: this.#region, credentials });
    this.#signers.set(bucket, signer);
    try {
      return await signer.presign(method, path);
    } catch (error) {
      throw error instanceof Failure ? new InputError(`${error.message}.`) : error;
    }
  }

  /** The error for a refusal. It gives only S3's code, since the message beside that may repeat the request. */
  #refusal(bucket: string, { statusCode: status = 0, headers }: IncomingMessage, body: Buffer): Error {
    const { code = "", kind, isRetryable } = failureOf({ status, headers, body }) ?? {};
    const region = /^[\w-]{1,63}$/.exec(String(headers["x-amz-bucket-region"] ?? this.#region))?.[0];
    let remedy = "";
    if (region && region !== this.#region) remedy = ` Set spec.source.s3.region to ${region}.`;
    else if (kind === "denied" && this.#credentials) remedy = " Check the keys or the role, and spec.source.s3.region.";
    else if (kind === "denied") remedy = ` The source has no keys and no role. ${SECRET_REMEDY}.`;
    const said = `${status} ${code}`.trim();
    return new OriginError(`the bucket ${bucket} answered ${said}.${remedy}`, isRetryable ? 0 : status);
  }
}

/** A bucket's root. AWS's certificate covers no name with a dot, so such a bucket is named in the path. */
export function bucketUrl(bucket: string, region: string, endpoint: string | undefined): string {
  const aws = `s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  if (!endpoint && /^[a-z\d-]+$/.test(bucket)) return `https://${bucket}.${aws}/`;
  return `${endpoint ?? `https://${aws}`}/${bucket}/`;
}

async function collect(body: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of body) {
    if ((bytes += chunk.length) > MAX_ANSWER_BYTES)
      throw new InputError(`the bucket's answer is larger than the limit of ${MAX_ANSWER_BYTES / 2 ** 20} MiB.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
