import { fork } from "node:child_process";

/** Runs a script of this folder on plain Node, without this process's loader, until the benchmark ends. */
export function forkRival(name, defer, { args = [], ...options } = {}) {
  const child = fork(new URL(name, import.meta.url), args, { execArgv: [], ...options });
  defer(() => child.kill("SIGKILL"));
  return child;
}
