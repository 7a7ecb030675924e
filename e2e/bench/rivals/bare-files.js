// The least that Node can do: it answers each request on a plain socket with a file from memory, and parses nothing else.
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";

const answers = new Map();

function answerTo(request) {
  const [, name] = /segments\/(\S+)/.exec(request.toString("latin1"));
  if (!answers.has(name)) {
    const body = readFileSync(join(process.argv[2], name));
    answers.set(name, Buffer.concat([Buffer.from(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`), body]));
  }
  return answers.get(name);
}

const server = createServer({ noDelay: true }, (socket) =>
  socket.on("data", (request) => socket.write(answerTo(request))).on("error", () => undefined),
).listen(0, "127.0.0.1", () => process.send(server.address().port));
process.on("disconnect", () => process.exit());
