import { once } from "node:events";
import { dirname, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { parseManifest } from "../operator/api/manifest.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { ChannelController } from "../operator/controller/channel-controller.ts";
import { LocalRuntime } from "../operator/runtimes/local/local-runtime.ts";
import { WorkQueue } from "../operator/kube/work-queue.ts";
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
  const first = runnable(parsed(contents, parseManifest));
  if (Array.isArray(first)) {
    for (const problem of first) console.error(formatProblem(file, problem));
    return 1;
  }
  await checkGrpcInternals();

  const stopping = new AbortController();
  const stopped = once(stopping.signal, "abort");
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stopping.abort());
  // Stop when the reader of the output has gone, as in `halocast run | head`.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => stopping.abort());

  const isLive = process.stdout.isTTY && process.env.TERM !== "dumb" && !verbose;
  const view: View = json
    ? new JsonView(first.metadata.name)
    : isLive
      ? new LiveView(first.metadata.name, file)
      : new PlainView(first.metadata.name, verbose);
  const runtime: LocalRuntime = new LocalRuntime(
    { script, folder: dirname(resolve(file)) },
    (event) => {
      if (event.event !== "log") view.show(event);
      else if (event.isError || verbose) view.warn(`${event.name}: ${event.text}`);
    },
    () => queue.add(name),
  );
  let channel = first;
  const { name } = first.metadata;
  const controller: ChannelController = new ChannelController(runtime, undefined, () => queue.add(name));
  const queue: WorkQueue = new WorkQueue({
    pass: () => controller.pass(channel),
    failed: (_, error) => view.warn(String(error)),
  });
  queue.add(name);

  for await (const edited of edits(file, contents, stopping.signal)) {
    const next = runnable(parsed(edited, parseManifest), channel);
    view.refuse(Array.isArray(next) ? next.map((problem) => formatProblem(file, problem)) : []);
    if (Array.isArray(next) || isDeepStrictEqual(next.spec, channel.spec)) continue;
    channel = next;
    queue.addNow(name);
  }

  await stopped;
  controller.close();
  await Promise.all([queue.stop(), runtime.close(), controller.flushHistory()]);
  view.close?.();
  return 0;
}
