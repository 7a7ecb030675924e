#!/usr/bin/env node
// The halocast command. Each subcommand imports what it needs when it runs, so that an edge does not load the
// Kubernetes client or the schema.
import { fileURLToPath } from "node:url";
import { edgesCommand, reportCommand, statusCommand, tokenCommand } from "./cluster-commands.ts";
import { dateMs, delayMs, renditions, share, sites, sizes, wholeNumber } from "./options.ts";
import type { PlanOptions } from "./plan.ts";
import { addPodCommands } from "./pod-commands.ts";
import { newProgram, runProgram } from "./program.ts";
import type { SimulateOptions } from "./simulate.ts";

const program = newProgram("halocast").description(
  "Live video and files to many edges, which pass them to one another. Cloud pods carry only what they cannot.",
);

program
  .command("run")
  .description("run a file's channels, pools and distributions on this machine, and apply edits to it live")
  .requiredOption("-f, --file <file>", "the manifest, or - for standard input")
  .option("--json", "print one JSON object a line")
  .option("--verbose", "show all that the pods log, not only their errors")
  .action(async (options: { file: string; json?: boolean; verbose?: boolean }) => {
    const { run } = await import("./run.ts");
    process.exitCode = await run({ ...options, script: fileURLToPath(import.meta.url) });
  });

program
  .command("validate")
  .description("check a manifest")
  .requiredOption("-f, --file <file>", "the manifest, or - for standard input")
  .option("--json", "print the spec with its defaults")
  .action(async (options: { file: string; json?: boolean }) => {
    const { validate } = await import("./validate.ts");
    process.exitCode = await validate(options);
  });

program
  .command("plan")
  .description("show the pods, the offload and the cost that a channel will have, and the time and the cost of files")
  .requiredOption("-f, --file <file>", "the manifest, or - for standard input")
  .option(
    "--edges <count>",
    "the edges to expect; by default the manifest's replicas, or the schedule's",
    wholeNumber(1, 100_000),
  )
  .option("--sites <counts>", "the LANs of outside edges, by kind of NAT, as in symmetric=30,cone=8,public=2", sites)
  .option("--watching <percent>", "on demand: the edges that watch at once, as in 10%; by default all", share)
  .option("--renditions <shares>", "on demand: the watching edges by rendition, as in 4M=30%,1M=70%", renditions)
  .option("--lend", "on demand: idle edges lend their upload, as with an EdgePool's lendUpload")
  .option("--delay <duration>", "the one-way delay between two sites; by default 30ms", delayMs)
  .option(
    "--size <size>",
    "files: their size in all, as in 20G, or for each distribution, as in films=20G,ads=1G",
    sizes,
  )
  .option("--ask-origin", "files: request their sizes from the origins; by default only file: URLs are looked at")
  .option("--start <time>", "files: when the transfer begins, as in 2027-02-28T22:00:00Z; by default now", dateMs)
  .option("--json", "print one JSON object for each channel and distribution")
  .action(async (options: PlanOptions) => {
    const { plan } = await import("./plan.ts");
    process.exitCode = await plan(options);
  });

program
  .command("simulate")
  .description("run a scenario on a virtual clock, with the real overlay and scaling code")
  .requiredOption("-f, --file <file>", "the scenario, or - for standard input")
  .option("--seed <number>", "instead of the scenario's", wholeNumber(0, 2 ** 31 - 1))
  .option("--topology <name>", "instead of the scenario's")
  .option("--json", "print the totals, the invariants and every second as one JSON object")
  .option("--report <file>", "also write an HTML page with plots")
  .action(async (options: SimulateOptions) => {
    const { simulate } = await import("./simulate.ts");
    process.exitCode = await simulate(options);
  });

program.addCommand(statusCommand()).addCommand(edgesCommand()).addCommand(reportCommand()).addCommand(tokenCommand());
addPodCommands(program);
await runProgram(program);
