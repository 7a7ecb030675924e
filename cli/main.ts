#!/usr/bin/env node
// Each command imports what it needs when it runs. A sidecar must not pay for the Kubernetes client or the schema.
import { fileURLToPath } from "node:url";
import { addPodCommands } from "./pod-commands.ts";
import { newProgram, runProgram } from "./program.ts";
import { statusCommand } from "./status-command.ts";

const program = newProgram("halocast").description(
  "Live video to many edges, which pass it to one another. Cloud pods carry only what they cannot.",
);

program
  .command("run")
  .description("run a StreamChannel on this machine, and apply edits to its file live")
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

program.addCommand(statusCommand());
addPodCommands(program);
await runProgram(program);
