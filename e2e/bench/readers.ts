// Viewers that only count what they get, so that hundreds of them leave the machine to the server.
import { connect } from "node:net";

const SINK = Buffer.alloc(2 ** 20);

/** `open` is given each connection, and returns what to call with each piece that comes on it. */
export class Readers {
  bytes = 0;
  #sockets = [];

  constructor(count, port, open) {
    for (let index = 0; index < count; index++) {
      const callback = (size) => void ((this.bytes += size), heard?.(SINK.subarray(0, size)));
      const socket = connect({ port, host: "127.0.0.1", noDelay: true, onread: { buffer: SINK, callback } });
      const heard = open(socket.on("error", () => undefined));
      this.#sockets.push(socket);
    }
  }

  get connected() {
    return this.#sockets.filter(({ destroyed }) => !destroyed).length;
  }

  close() {
    for (const socket of this.#sockets) socket.destroy();
  }
}

export const request = (path) => `GET ${path} HTTP/1.1\r\nHost: edge\r\n\r\n`;

export function watchStream(count, port) {
  return new Readers(count, port, (socket) => void socket.write(request("/live.ts")));
}
