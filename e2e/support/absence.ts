// Checks that something has not happened. Each first shows that it would have noticed, because such a check would
// otherwise go on passing after a rename.
import { readdirSync, readFileSync } from "node:fs";
import { expect } from "vitest";

let productText;

/** Checks that a log lacks the phrases, all of which the product must be able to write. */
export function expectNotLogged(log, ...phrases) {
  productText ??= readdirSync("dist", { recursive: true })
    .filter((path) => /^(common|sidecar|topologies)\/.*\.js$/.test(path))
    .map((path) => readFileSync(`dist/${path}`, "utf8"))
    .join();
  expect(phrases.filter((phrase) => productText.includes(phrase))).toEqual(phrases);
  expect(log).not.toBe("");
  expect(log.split("\n").filter((line) => phrases.some((phrase) => line.includes(phrase)))).toEqual([]);
}

/** Checks that nothing which the channel has printed matches, though that includes its statuses and its source's log. */
export function expectNotShown(channel, secret) {
  const shown = channel.stderr + JSON.stringify(channel.events);
  for (const usual of ["started as source", "conditions"]) expect(shown).toContain(usual);
  expect(shown).not.toMatch(secret);
}

/** Checks that no pod has ended. It kills one to see that an end would show, so call it last. */
export async function expectNoExit(channel) {
  const exits = () => channel.events.filter(({ event }) => event === "exit");
  const [{ name, pid }] = channel.role("store");
  process.kill(pid, "SIGKILL");
  await channel.until("the store's end", () => exits().some((exit) => exit.name === name));
  expect(exits()).toMatchObject([{ event: "exit", name, code: null, signal: "SIGKILL" }]);
}
