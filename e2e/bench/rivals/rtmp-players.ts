import { Readers } from "../readers.ts";

const HANDSHAKE_BYTES = 1536;

const text = (value) => `\x02\0${String.fromCharCode(value.length)}${value}`;

/** An AMF0 command, which must fit one chunk of 128 bytes. */
function command(stream, name, rest) {
  const body = Buffer.from(`${text(name)}\0?\xf0\0\0\0\0\0\0${rest}`, "latin1");
  return Buffer.concat([Buffer.from([3, 0, 0, 0, 0, 0, body.length, 20, stream, 0, 0, 0]), body]);
}

/** Players of rtmp://127.0.0.1:port/live/tv. They answer no pings. */
export function playRtmp(count, port) {
  return new Readers(count, port, (socket) => {
    let answer = Buffer.alloc(0);
    socket.write(Buffer.alloc(1 + HANDSHAKE_BYTES).fill(3, 0, 1));
    return (piece) => {
      if (answer.length > 2 * HANDSHAKE_BYTES) return;
      answer = Buffer.concat([answer, piece]);
      if (answer.length <= 2 * HANDSHAKE_BYTES) return;
      socket.write(answer.subarray(1, 1 + HANDSHAKE_BYTES));
      socket.write(command(0, "connect", `\x03\0\x03app${text("live")}\0\0\x09`));
      socket.write(command(0, "createStream", "\x05"));
      socket.write(command(1, "play", `\x05${text("tv")}`));
    };
  });
}
