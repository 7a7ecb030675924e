import { expect, test } from "vitest";
import { Failover } from "./failover.ts";

/** One letter a second, for which inputs are live: the first, the backup, both or none. Returns who is on the air. */
function onAir(live) {
  const failover = new Failover(0);
  const second = (letter, index) => {
    failover.review("f=".includes(letter), "b=".includes(letter), 1000 * index);
    return failover.isOnBackup ? "b" : "f";
  };
  return [...live].map(second).join("");
}

test("the backup takes over at once, and gives way when the first has been up for ten seconds", () => {
  expect(onAir("====bb============")).toBe("ffffbbbbbbbbbbbbff");
});

test("a first input that comes and goes does not get the air back, unless the backup fails", () => {
  expect(onAir("====b======b======f=")).toBe("ffffbbbbbbbbbbbbbbff");
});

test("a first input that is slow to start is waited for, briefly", () => {
  expect([onAir("bb==="), onAir("bbbbb"), onAir(".....")]).toEqual(["fffff", "fffbb", "fffff"]);
});
