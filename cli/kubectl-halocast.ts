#!/usr/bin/env node
// The kubectl plugin. kubectl runs any program of this name on the PATH as `kubectl halocast`.
import { edgesCommand, reportCommand, statusCommand, tokenCommand } from "./cluster-commands.ts";
import { newProgram, runProgram } from "./program.ts";

const program = newProgram("kubectl halocast").description(
  "Shows Halocast's channels, reports on their audiences, and issues their tokens. status is the default command.",
);
await runProgram(
  program
    .addCommand(statusCommand(), { isDefault: true })
    .addCommand(edgesCommand())
    .addCommand(reportCommand())
    .addCommand(tokenCommand()),
);
