#!/usr/bin/env node
// kubectl runs any program of this name on the PATH as `kubectl halocast`.
import { newProgram, runProgram } from "./program.ts";
import { statusCommand } from "./status-command.ts";

const program = newProgram("kubectl halocast").description("Shows Halocast's channels. status is the default command.");
await runProgram(program.addCommand(statusCommand(), { isDefault: true }));
