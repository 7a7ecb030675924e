import { AwsClient } from "aws4fetch";
import { XMLParser } from "fast-xml-parser";

const TIMEOUT_MS = 5000;
/** Long enough for clocks that are some minutes apart. A location is handed out only with its block. */
const LINK_SECONDS = 900;

export interface S3Options {
  /** The bucket's root, in either style. */
  readonly url: string;
  readonly region: string;
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
}

export interface Page {
  /** Ages are by the server's own clock. */
  readonly objects: { key: string; ageMs: number }[];
  readonly next: string | undefined;
}

interface Answer {
  readonly Error?: { Code?: string; Message?: string };
  readonly ListBucketResult?: { Contents?: { Key: string; LastModified: string }[]; NextContinuationToken?: string };
}

const xml = new XMLParser({ parseTagValue: false, isArray: (name) => name === "Contents" });

/** The four calls that the store needs, which every S3-compatible service has. Each throws an error fit to show. */
export class S3 {
  readonly #root: string;
  readonly #client: AwsClient;

  constructor({ url, ...credentials }: S3Options) {
    this.#root = url.replace(/\/?$/, "/");
    this.#client = new AwsClient({ ...credentials, service: "s3" });
  }

  async put(key: string, body: Uint8Array): Promise<void> {
    await this.#call("PUT", key, body);
  }

  async delete(key: string): Promise<void> {
    await this.#call("DELETE", key);
  }

  async list(prefix: string, from: string | undefined): Promise<Page> {
    const query = new URLSearchParams({ "list-type": "2", prefix, ...(from && { "continuation-token": from }) });
    const { answer, atMs } = await this.#call("GET", `?${query.toString()}`);
    if (answer.ListBucketResult === undefined) throw new Error("its answer is not the listing of a bucket");
    const { Contents = [], NextContinuationToken } = answer.ListBucketResult;
    const objects = Contents.map(({ Key, LastModified }) => ({ key: Key, ageMs: atMs - Date.parse(LastModified) }));
    return { objects, next: NextContinuationToken || undefined };
  }

  /** A URL from which anyone may read this one object, for a while. */
  async locate(key: string): Promise<string> {
    const signed = await this.#client.sign(`${this.#root}${key}?X-Amz-Expires=${LINK_SECONDS}`, {
      aws: { signQuery: true },
    });
    return signed.url;
  }

  async #call(method: string, path: string, body?: Uint8Array): Promise<{ answer: Answer; atMs: number }> {
    const request = await this.#client.sign(`${this.#root}${path}`, { method, body });
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    let response: Response, text: string;
    try {
      response = await fetch(request.url, { method, body, headers: request.headers, redirect: "manual", signal });
      text = await response.text();
    } catch (error) {
      const { code, message } = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
      throw new Error(
        signal.aborted ? `it did not answer in ${TIMEOUT_MS / 1000} s` : `it cannot be reached (${code ?? message})`,
        { cause: error },
      );
    }
    const answer = parse(text);
    if (response.ok) return { answer, atMs: Date.parse(response.headers.get("date") ?? "") || Date.now() };
    const { Code = response.statusText, Message = "" } = answer.Error ?? {};
    throw new Error(`it answered ${response.status} ${Code}${Message && ` (${String(Message).slice(0, 200)})`}`);
  }
}

function parse(text: string): Answer {
  try {
    return xml.parse(text) as Answer;
  } catch {
    return {};
  }
}
