import { request as httpRequest, type IncomingHttpHeaders } from "node:http";
import { request as httpsRequest } from "node:https";
import { retryAfterMs } from "../../../common/base/retry-after.ts";
import { tunnellingAgentFor } from "../../../common/http/tunnelling-agent.ts";
import { Failure, type FailureKind } from "./failure.ts";

const THROTTLING_CODE = /SlowDown|Throttl|TooManyRequests|LimitExceeded/;
const TRANSIENT_CODE = /^(RequestTimeout|InternalError|OperationAborted|IDPCommunicationError)/;
const TRANSIENT_STATUSES = [408, 500, 502, 503, 504];
/** The error codes that are about the credentials, although S3 gives them the status 400. */
const TOKEN_CODE = /^(ExpiredToken|InvalidToken|TokenRefreshRequired)/;
const MAX_MESSAGE_LENGTH = 160;

export interface HttpRequest {
  readonly method?: string;
  readonly headers?: Record<string, string>;
  readonly body?: Uint8Array | undefined;
  /** The limit for the whole exchange, from the name's lookup to the last byte. */
  readonly timeoutMs: number;
  readonly maxBytes: number;
}

export interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

/**
 * Makes one request, and follows no redirect. It resolves with an answer of any status, and rejects with a `Failure`.
 * It does not use `fetch`, which would add a fifth to an edge's memory.
 */
export function exchange(url: string, { method, headers, body, timeoutMs, maxBytes }: HttpRequest): Promise<Answer> {
  return new Promise((resolve, reject) => {
    let isAnswered = false;
    const fail = (failure: Failure): void => {
      clearTimeout(timer);
      reject(failure);
      request.destroy();
    };
    const lost = ({ code, message }: NodeJS.ErrnoException): void =>
      fail(new Failure("unreachable", `it cannot be reached (${code ?? message})`));
    const options = { method, headers, agent: tunnellingAgentFor(new URL(url)) };
    const request = (url.startsWith("https:") ? httpsRequest : httpRequest)(url, options, (response) => {
      const chunks: Buffer[] = [];
      let bytes = 0;
      response.on("data", (chunk: Buffer) => {
        bytes += chunk.length;
        if (bytes > maxBytes) fail(new Failure("invalid", `its answer is over the limit of ${maxBytes / 1024} KiB`));
        else chunks.push(chunk);
      });
      response.on("error", lost).on("end", () => {
        clearTimeout(timer);
        isAnswered = true;
        resolve({ status: response.statusCode ?? 0, headers: response.headers, body: Buffer.concat(chunks) });
      });
    });
    // A process that was stalled first reads what has arrived, so that it does not blame the server for its own delay.
    const timedOut = (): void => {
      if (!isAnswered) fail(new Failure("unavailable", `it did not answer in ${Math.round(timeoutMs)} ms`));
    };
    const timer = setTimeout(() => setImmediate(timedOut), timeoutMs);
    request.on("error", lost).end(body);
  });
}

/** As `exchange`, but an answer that is no success rejects with a `Failure` too. */
export async function exchangeOk(url: string, request: HttpRequest): Promise<Answer> {
  const answer = await exchange(url, request);
  const failure = failureOf(answer);
  if (failure) throw failure;
  return answer;
}

/** The time of an answer by the server's own clock, in milliseconds since 1970. */
export function serverTimeOf({ headers }: Answer): number {
  return Date.parse(headers.date ?? "") || Date.now();
}

/** The failure that an answer stands for, if any, classified as in the AWS SDKs' standard retry mode. */
export function failureOf(answer: Answer): Failure | undefined {
  const { status, body } = answer;
  if (status >= 200 && status < 300) return undefined;
  // Edges load no XML parser, and an error has only these two fields of interest.
  const text = body.toString("utf8", 0, 4096);
  const code = /<Code>([\w.]{1,64})</.exec(text)?.[1] ?? "";
  const message = /<Message>([^<]+)</.exec(text)?.[1]?.slice(0, MAX_MESSAGE_LENGTH);
  const said = [status, code, message && `(${message})`].filter(Boolean).join(" ");
  return new Failure(kindOf(status, code), `it answered ${said}`, { code, retryAfterMs: retryAfterOf(answer) });
}

function kindOf(status: number, code: string): FailureKind {
  if (status === 429 || THROTTLING_CODE.test(code)) return "throttled";
  if (TRANSIENT_STATUSES.includes(status) || TRANSIENT_CODE.test(code)) return "unavailable";
  return status === 401 || status === 403 || TOKEN_CODE.test(code) ? "denied" : "invalid";
}

/** The wait that an answer asks for, in milliseconds. AWS has a header of its own beside Retry-After. */
function retryAfterOf({ headers }: Answer): number {
  return Math.max(0, Number(headers["x-amz-retry-after"]) || (retryAfterMs(headers, Date.now()) ?? 0));
}
