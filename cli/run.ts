import { once } from "node:events";
import { dirname, resolve } from "node:path";
import { parseResources } from "../operator/api/manifest.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { LocalOperator } from "../operator/runtimes/local/local-operator.ts";
import { checkGrpcInternals } from "../common/grpc/grpc-internals.ts";
import { edits, parsed, readContents } from "./input-file.ts";
import { runnable } from "./runnable.ts";
import { LiveView } from "./views/live.ts";
import { JsonView, PlainView } from "./views/plain.ts";
import type { View } from "./views/view.ts";

export interface RunOptions {
  readonly file: string;
  readonly json?: boolean;
  readonly verbose?: boolean;
  /** This program, which the pods run too. */
  readonly script: string;
}

/** Runs `halocast run` until it is interrupted, and returns the exit code. */
export async function run({ file, json, verbose, script }: RunOptions): Promise<number> {
  const contents = await readContents(file);
  let running = runnable(parsed(contents, parseResources));
  if (running.problems.length > 0) {
    for (const problem of running.problems) console.error(formatProblem(file, problem));
    return 1;
  }
  await checkGrpcInternals();

  const stopping = new AbortController();
  const stopped = once(stopping.signal, "abort");
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stopping.abort());
  // Stop when the reader of the output has gone, as in `halocast run | head`.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => stopping.abort());

  const isLive = process.stdout.isTTY && process.env.TERM !== "dumb" && !verbose;
  const view: View = json ? new JsonView() : isLive ? new LiveView(file) : new PlainView(verbose);
  const operator = new LocalOperator(
    { script, folder: dirname(resolve(file)) },
    (event) => {
      if (event.event !== "log") view.show(event);
      else if (event.isError || verbose) view.warn(`${event.name}: ${event.text}`);
    },
    (text) => view.warn(text),
  );
  view.expect(running.resources);
  await operator.run(running.resources);

  for await (const edited of edits(file, contents, stopping.signal)) {
    const next = runnable(parsed(edited, parseResources), running.resources);
    view.refuse(next.problems.map((problem) => formatProblem(file, problem)));
    if (next.problems.length > 0) continue;
    running = next;
    view.expect(running.resources);
    await operator.run(running.resources);
  }

  await stopped;
  await operator.close();
  view.close?.();
  return 0;
}
