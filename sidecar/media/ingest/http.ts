import { STATUS_CODES } from "node:http";
import { unescape } from "node:querystring";
import type { Pacer } from "./pacer.ts";
import { codeOf, InputError, type InputSink } from "./sink.ts";

const STALL_MS = 8000;

/** Plays one response. */
export async function playHttp(url: URL, pacer: Pacer, sink: InputSink, signal: AbortSignal): Promise<void> {
  const request = new AbortController();
  const abort = (): void => request.abort();
  // Only time spent waiting for the origin counts, not time spent waiting for the stream's clock.
  async function promptly<Value>(answer: Promise<Value>): Promise<Value> {
    const timer = setTimeout(abort, STALL_MS);
    return answer.finally(() => clearTimeout(timer));
  }
  async function* chunks(reader: ReadableStreamDefaultReader<Uint8Array>): AsyncGenerator<Buffer> {
    for (let read = await promptly(reader.read()); !read.done; read = await promptly(reader.read())) {
      yield Buffer.from(read.value.buffer, read.value.byteOffset, read.value.byteLength);
    }
  }

  signal.addEventListener("abort", abort);
  try {
    const { status, ok, body } = await promptly(get(url, request.signal));
    if (!ok || !body) throw new InputError(`${url.host} answered ${status} ${STATUS_CODES[status] ?? ""}`.trim() + ".");
    await pacer.play(chunks(body.getReader()), sink, signal);
  } catch (error) {
    if (error instanceof InputError) throw error;
    if (request.signal.aborted) throw new InputError(`${url.host} sent nothing for ${STALL_MS / 1000} s.`);
    throw new InputError(`the connection to ${url.host} failed: ${codeOf(error)}.`);
  } finally {
    signal.removeEventListener("abort", abort);
    abort();
  }
}

/** `fetch` refuses a URL with a password. In a header it is also dropped on a redirect to another origin. */
function get(url: URL, signal: AbortSignal): Promise<Response> {
  const bare = new URL(url);
  bare.username = bare.password = "";
  const credentials = Buffer.from(`${unescape(url.username)}:${unescape(url.password)}`).toString("base64");
  const headers = { "user-agent": "halocast", ...(url.username && { authorization: `Basic ${credentials}` }) };
  return fetch(bare, { headers, signal });
}
