// The least that a receiver of pieces on grpc-js can do. It hashes each message of one TLS stream, writes those of a turn
// with one call, and syncs once a second. It answers nothing and sends nothing on.
import { hash } from "node:crypto";
import { fdatasync, openSync, writev } from "node:fs";
import { setImmediate } from "node:timers";
import { subscribe } from "./bare-stream.js";

const orThrow = (error) => {
  if (error) throw error;
};

process.on("disconnect", () => process.exit());
process.once("message", ({ port, tls, path }) => {
  const file = openSync(path, "w");
  const waiting = [];
  let bytes = 0;
  const write = () => {
    const pieces = waiting.splice(0);
    writev(file, pieces, bytes, orThrow);
    for (const { length } of pieces) bytes += length;
  };
  const onPiece = (piece) => {
    hash("sha256", piece, "buffer");
    if (waiting.push(piece) === 1) setImmediate(write);
  };
  subscribe(port, tls, onPiece, { "grpc-node.flow_control_window": 4 * 2 ** 20 });
  setInterval(() => fdatasync(file, orThrow), 1000);
  process.on("message", () => process.send(bytes));
});
