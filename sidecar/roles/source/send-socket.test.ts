import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { sendSocket } from "./send-socket.ts";

/** It takes no message until its standard input ends, and then echoes the socket that it is sent. */
const SLOW_CHILD = `fs.readFileSync(0); process.on("message", (_, socket) => socket.pipe(socket))`;

test("a child that is slow to take a socket still gets the bytes that came meanwhile", async () => {
  const child = spawn(process.execPath, ["-e", SLOW_CHILD], { stdio: ["pipe", "ignore", "inherit", "ipc"], env: {} });
  const server = createServer();
  onTestFinished(() => void (child.kill("SIGKILL"), server.close()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = connect({ port: server.address().port, host: "127.0.0.1", noDelay: true });
  onTestFinished(() => void client.destroy());
  client.write("hello");
  const [socket] = await once(server, "connection");
  await once(socket, "data");

  await new Promise((resolve) => sendSocket(child, "take", socket.pause(), resolve));
  await new Promise((resolve) => client.write("early ", resolve));
  // In these turns this process would read the bytes, if it still read the socket.
  for (let turn = 0; turn < 3; turn++) await nextTurn();
  child.stdin.end();
  let echoed = "";
  for await (const chunk of client.end("late")) echoed += chunk;
  expect(echoed).toBe("early late");
});
