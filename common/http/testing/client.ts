import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { onTestFinished } from "vitest";

export interface Answer {
  status: number;
  headers: Record<string, string>;
  body: Buffer;
}

export const requestFor = (path: string, ...headers: string[]): string =>
  [`GET ${path} HTTP/1.1`, "Host: edge", ...headers, "", ""].join("\r\n");

/**
 * One connection to a local server, for tests that must choose which connection carries a request, and its exact bytes.
 * Given an authority's certificate, it speaks TLS.
 */
export function clientOf(port: number, ca?: string) {
  const address = { port, host: "127.0.0.1", noDelay: true };
  const socket = (ca ? connectTls({ ...address, ca }) : connect(address)).on("error", () => undefined);
  onTestFinished(() => void socket.destroy());
  const closed = new Promise((resolve) => socket.once("close", () => resolve("closed")));
  const waiting: ((answer: Answer) => void)[] = [];
  let unread = Buffer.alloc(0);
  socket.on("data", (bytes) => {
    unread = Buffer.concat([unread, bytes]);
    for (let end; waiting.length > 0 && (end = unread.indexOf("\r\n\r\n")) >= 0;) {
      const [first, ...lines] = unread.toString("latin1", 0, end).split("\r\n");
      const headers = Object.fromEntries(lines.map((line) => line.split(": ")).map(([a, b]) => [a.toLowerCase(), b]));
      const size = end + 4 + Number(headers["content-length"] ?? 0);
      if (unread.length < size) return;
      waiting.shift()({ status: Number(first.split(" ")[1]), headers, body: unread.subarray(end + 4, size) });
      unread = unread.subarray(size);
    }
  });
  const next = () => new Promise<Answer>((resolve) => waiting.push(resolve));
  const get = (path: string, ...headers: string[]) => (socket.write(requestFor(path, ...headers)), next());
  return { socket, closed, next, get };
}

/** Lets the event loop go round, so that anything that a server is able to do with what it has been sent is done. */
export async function turns(count: number): Promise<void> {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate);
}
