import { fetchFrom } from "./local-network.ts";

/** A whole answer, with the times from which a player estimates its bandwidth. */
export interface Download {
  readonly status: number;
  readonly body: Uint8Array<ArrayBuffer>;
  readonly startedAtMs: number;
  readonly firstByteAtMs: number;
}

export interface Progress {
  readonly loadedBytes: number;
  /** The length of the body, or 0 if the server does not give it. */
  readonly totalBytes: number;
}

/** Reads an answer to its end. It calls back for the headers and for each chunk, so that a silence can be noticed. */
export async function download(
  url: string,
  init: RequestInit,
  onProgress: (progress: Progress) => void = () => undefined,
): Promise<Download> {
  const startedAtMs = performance.now();
  const response = await fetchFrom(url, init);
  const firstByteAtMs = performance.now();
  const totalBytes = Number(response.headers.get("content-length"));
  const reader = response.body?.getReader();
  const chunks: Uint8Array[] = [];
  let loadedBytes = 0;
  for (;;) {
    onProgress({ loadedBytes, totalBytes });
    const chunk = (await reader?.read())?.value;
    if (!chunk) break;
    chunks.push(chunk);
    loadedBytes += chunk.length;
  }
  const body = new Uint8Array(loadedBytes);
  let offset = 0;
  for (const chunk of chunks) {
    body.set(chunk, offset);
    offset += chunk.length;
  }
  return { status: response.status, body, startedAtMs, firstByteAtMs };
}

export function isOk({ status }: Download): boolean {
  return status >= 200 && status < 300;
}

export function textOf({ body }: Download): string {
  return new TextDecoder().decode(body);
}
