import { createCipheriv, createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { ifUnreachable } from "./until.ts";

const CHUNK = Buffer.alloc(2 ** 20);

/** Bytes that depend only on the seed, and that are never held whole. */
export function* generated(seed, bytes) {
  const cipher = createCipheriv("aes-128-ctr", createHash("md5").update(seed).digest(), Buffer.alloc(16));
  for (let left = bytes; left > 0; left -= CHUNK.length) yield cipher.update(CHUNK.subarray(0, left));
}

export async function sha256Of(chunks) {
  const hash = createHash("sha256");
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("hex");
}

/** Serves `generated(NAME, BYTES)` at /BYTES/NAME. `requests` has the paths that were read. */
export async function serveGenerated(host = "127.0.0.1") {
  const requests = [];
  const server = createServer((request, response) => {
    const [, bytes, name] = request.url.split("/");
    response.writeHead(200, { "content-length": bytes, etag: `"${name}"` });
    if (request.method === "HEAD") return void response.end();
    requests.push(request.url);
    pipeline(Readable.from(generated(name, Number(bytes))), response).catch(() => undefined);
  });
  await once(server.listen(0, host), "listening");
  const urlOf = (name, bytes) => `http://${host}:${server.address().port}/${bytes}/${name}`;
  return { requests, urlOf, stop: () => server.close().closeAllConnections() };
}

/** What an edge serves at /files/PATH: the SHA-256 of the file, or else the status, or nothing if it is not up. */
export async function served({ http }, path) {
  const response = await fetch(`${http}/files/${path}`).catch(ifUnreachable);
  if (response?.ok) return sha256Of(response.body);
  await response?.body?.cancel();
  return response?.status;
}
