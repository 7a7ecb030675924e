import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { pipeline } from "node:stream";

/**
 * A company's proxy. It tunnels only to the targets in `allowed`, which maps each host:port to the one that it dials, and
 * asks for `user`, a NAME:PASSWORD, if there is one. `asked` lists the target of every request.
 */
export async function startConnectProxy({ allowed, user, scheme = "Basic", host = "127.0.0.1", port = 0 }) {
  const [asked, sockets] = [[], new Set()];
  const server = createServer().on("connection", (socket) => sockets.add(socket.on("error", () => undefined)));
  server.on("connect", ({ url, headers }, socket) => {
    asked.push(url);
    if (user && headers["proxy-authorization"] !== `${scheme} ${Buffer.from(user).toString("base64")}`)
      return socket.end(`HTTP/1.1 407 Proxy Authentication Required\r\nProxy-Authenticate: ${scheme}\r\n\r\n`);
    if (!allowed[url]) return socket.end("HTTP/1.1 403 Forbidden\r\n\r\n");
    const [toHost, toPort] = allowed[url].split(":");
    const onward = connect({ host: toHost, port: Number(toPort), noDelay: true });
    const failed = () => socket.end("HTTP/1.1 503 Service Unavailable\r\n\r\n");
    onward.once("error", failed).once("connect", () => {
      socket.write("HTTP/1.1 200 Connection established\r\n\r\n");
      pipeline(socket, onward.off("error", failed), socket, () => undefined);
    });
  });
  await once(server.listen(port, host), "listening");
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return { address: `${host}:${server.address().port}`, asked, close };
}
