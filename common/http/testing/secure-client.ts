import { once } from "node:events";
import { connect } from "node:http2";
import { onTestFinished } from "vitest";

/** One HTTP/2 connection to a local server, which must have a certificate from the authority `ca`. */
export function http2ClientOf(port: number, ca: string, options = {}) {
  const session = connect(`https://127.0.0.1:${port}`, { ca, ...options }).on("error", () => undefined);
  onTestFinished(() => void session.destroy());
  const open = (path: string, headers = {}) => {
    const stream = session.request({ ":path": path, ...headers }).on("error", () => undefined);
    const closed = new Promise<number>((resolve) => stream.once("close", () => resolve(stream.rstCode)));
    return Object.assign(stream, { untilClosed: closed });
  };
  const get = async (path: string, asked = {}, body?: string) => {
    const stream = open(path, asked);
    if (body !== undefined) stream.end(body);
    const [{ ":status": status, ...headers }] = await once(stream, "response");
    const chunks = await stream.toArray();
    return { status, headers: Object.fromEntries(Object.entries(headers)), body: Buffer.concat(chunks) };
  };
  const closed = new Promise((resolve) => session.once("close", () => resolve("closed")));
  return { session, closed, open, get };
}
