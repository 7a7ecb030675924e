import { Command } from "commander";
import { expect, test, vi, onTestFinished } from "vitest";
import { CLI } from "../e2e/support/local-channel.ts";
import { attempt } from "../e2e/support/tools.ts";
import { statusCommand, tokenCommand } from "./cluster-commands.ts";
import { addPodCommands } from "./pod-commands.ts";
import { checkRepeatedFlags } from "./repeated-flags.ts";

/** The flags that a command would run with, and what it has said of them. */
function parsed(name, ...args) {
  const program = new Command().addCommand(statusCommand()).addCommand(tokenCommand());
  addPodCommands(program);
  checkRepeatedFlags(program);
  const command = program.commands.find((one) => one.name() === name);
  let said = "";
  for (const option of command.options) option.makeOptionMandatory(false);
  command.configureOutput({ writeErr: (text) => (said += text) }).exitOverride();
  command.action(() => undefined).parse(args, { from: "user" });
  return { ...command.opts(), said };
}

test.for([
  ["edge", "--join"],
  ["run", "-f"],
])("halocast %s refuses a second %s, and repeats neither value", async ([command, flag]) => {
  const { code, stderr } = await attempt(process.execPath, [CLI, command, flag, "secret-a", flag, "secret-b"]);
  expect([code, stderr.includes("secret")]).toEqual([1, false]);
  expect(stderr).toMatch(new RegExp(`^error: option '${flag}.*' was given more than once, and takes one value`));
});

test("token refuses to revoke only the last of two names, however they are spelt", () => {
  expect(() => parsed("token", "--revoke", "a", "--revoke=b")).toThrow("was given more than once");
});

test("the last value of a setting holds, with a warning", () => {
  const said = expect.stringMatching(/^warning: .* The last is used/);
  expect(parsed("status", "-n", "a", "--namespace", "b")).toMatchObject({ namespace: "b", said });
  expect(parsed("store", "--http-port", "1", "--http-port", "2")).toMatchObject({ httpPort: 2, said });
});

test("a flag that takes a list gathers its values", () => {
  expect(parsed("operator", "--watch-namespaces", "a,b", "--watch-namespaces", "b,c")).toMatchObject({
    watchNamespaces: ["a", "b", "c"],
  });
  const flags = ["--heights", "360", "--languages", "en", "--heights", "720", "--languages", "cy", "--heights=1080"];
  expect(parsed("source", ...flags)).toMatchObject({ heights: [360, 720, 1080], languages: ["en", "cy"] });
});

test("a flag may repeat its own value, and still replaces its environment variable", () => {
  expect(parsed("status", "-n", "a", "-n", "a", "--json", "--json")).toMatchObject({ namespace: "a", json: true });
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv("HALOCAST_IMAGE", "old").stubEnv("HALOCAST_WATCH_NAMESPACES", "old");
  expect(parsed("operator", "--image", "new", "--watch-namespaces", "new")).toMatchObject({
    image: "new",
    watchNamespaces: ["new"],
  });
});
