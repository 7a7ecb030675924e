import { Command } from "commander";
import { messageOf } from "../common/base/message-of.ts";
import { withoutControlCodes } from "../common/base/wording.ts";
import { VERSION } from "../common/process/version.ts";
import { checkRepeatedFlags } from "./repeated-flags.ts";

export function newProgram(name: string): Command {
  return new Command(name).version(VERSION).showHelpAfterError("Add --help for the options.");
}

/** Runs the command that the arguments name. An error becomes one line and the exit code 1. */
export async function runProgram(program: Command): Promise<void> {
  checkRepeatedFlags(program);
  try {
    await program.parseAsync();
  } catch (error) {
    console.error(`halocast: ${withoutControlCodes(messageOf(error))}`);
    process.exit(1);
  }
}
