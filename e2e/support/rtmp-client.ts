import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { split } from "../../sidecar/media/testing/streams.ts";
import { until } from "./until.ts";

/** An RTMP client that sends its media without ever saying where to publish it. */
export async function publishUnnamed(port, flv) {
  const socket = connect(port, "127.0.0.1").on("error", () => undefined);
  onTestFinished(() => socket.destroy());
  let answer = Buffer.alloc(0);
  socket.on("data", (bytes) => (answer = Buffer.concat([answer, bytes]))).write(Buffer.alloc(1537).fill(3, 0, 1));
  await until("the handshake", () => answer.length >= 3073);
  socket.write(answer.subarray(1, 1537));
  const message = (type, timeMs, body) => {
    const header = Buffer.from([3, 0, 0, 0, 0, 0, 0, type, Number(type !== 20), 0, 0, 0]);
    header.writeUIntBE(timeMs, 1, 3);
    header.writeUIntBE(body.length, 4, 3);
    socket.write(Buffer.concat(split(body, 128).flatMap((chunk, index) => [index ? Buffer.of(0xc3) : header, chunk])));
  };
  const command = (name, rest) =>
    Buffer.from(`\x02\0${String.fromCharCode(name.length)}${name}\0?\xf0\0\0\0\0\0\0${rest}`, "latin1");
  message(20, 0, command("connect", "\x03\0\x03app\x02\0\x04live\0\0\x09"));
  message(20, 0, command("createStream", "\x05"));
  for (let at = 13; at < flv.length && !socket.destroyed; at += 15 + flv.readUIntBE(at + 1, 3)) {
    message(flv[at], flv.readUIntBE(at + 4, 3), flv.subarray(at + 11, at + 11 + flv.readUIntBE(at + 1, 3)));
    await sleep(10);
  }
}
