// Prints the commands of a built program as JSON, instead of running one: node list-commands.js PROGRAM
// It reads them from Commander, because --help does not say which flags are required or which values they take.
import console from "node:console";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import process from "node:process";

/** Each flag is tried with these, which are at or near the limits of some flag. */
const SAMPLES = "0 1 10000 16384 65535 100000 2147483647 0ms 1s 5s 24h 3650d 10k 4M 100G a,b host:7400 {}".split(" ");

function takes({ parseArg }, text) {
  try {
    parseArg?.(text);
    return true;
  } catch {
    return false;
  }
}

function flagOf(option) {
  const { short, required: takesValue, envVar: variable, defaultValue, mandatory } = option;
  // A default name ends with the id of the process.
  const byDefault = typeof defaultValue === "string" ? defaultValue.replace(`-${process.pid}`, "") : defaultValue;
  const values = SAMPLES.filter((text) => takes(option, text));
  return { short, takesValue, variable, byDefault, values, isOptional: !mandatory || undefined };
}

function commandOf({ options, registeredArguments }) {
  const flags = options.map((option) => [option.long, flagOf(option)]);
  const operands = registeredArguments.map(({ required }, at) => [at + 1, { isOptional: !required || undefined }]);
  return Object.fromEntries([...operands, ...flags]);
}

const program = resolve(process.argv[2]);
createRequire(program)("commander").Command.prototype.parseAsync = function () {
  console.log(JSON.stringify(Object.fromEntries(this.commands.map((one) => [one.name(), commandOf(one)]))));
};
await import(program);
