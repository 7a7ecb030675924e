import { fork } from "node:child_process";
import type { PodMessage } from "../../../common/process/lifecycle.ts";
import type { FromRegistrar, LaunchRegistrar } from "./ipc.ts";
import { sendSocket } from "./send-socket.ts";

/** The most connections that may wait to be handed to the registrar. Each takes a file descriptor meanwhile. */
const MAX_HANDING_OVER = 2048;

/** Starts the registrar as a child process. A worker thread would not do, because it cannot be handed a socket. */
export const forkRegistrar: LaunchRegistrar = (listener) => {
  const script = new URL(`registrar-main${/\.\w+$/.exec(import.meta.url)?.[0]}`, import.meta.url);
  const execArgv = process.execArgv.filter((flag) => !flag.startsWith("--inspect"));
  const child = fork(script, { execArgv, serialization: "advanced", stdio: ["ignore", "ignore", "inherit", "ipc"] });
  let handingOver = 0;
  let hasEnded = false;
  const ended = (cause: string): void => {
    if (!hasEnded) listener.onExit(cause);
    hasEnded = true;
  };
  child.on("message", (message: FromRegistrar) => {
    if (message.type === "ready" && process.connected)
      process.send?.({ registrarPid: child.pid ?? 0 } satisfies PodMessage);
    if (!hasEnded) listener.onMessage(message);
  });
  child.on("error", ({ message }) => child.pid === undefined && ended(message));
  child.once("exit", (code, signal) => ended(signal ?? `exit code ${code}`));
  return {
    send: (message, socket) => {
      // A failure to send means that the process has ended, which its exit reports.
      if (!socket) return void child.send(message, () => undefined);
      if (handingOver >= MAX_HANDING_OVER || socket.destroyed) return void socket.destroy();
      handingOver++;
      sendSocket(child, message, socket, (error) => {
        handingOver--;
        if (error) socket.destroy();
      });
    },
    kill: () => void child.kill("SIGKILL"),
  };
};
