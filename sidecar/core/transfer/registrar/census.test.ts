import { expect, test } from "vitest";
import { Census } from "./census.ts";

const edge = (nat, lan, isConfined) => ({
  role: "edge",
  canSend: true,
  uploadBps: 1e6,
  record: { attributes: { nat, lan, isConfined } },
});

test("a confined edge and a public one are never drawn to send each other a file", () => {
  const [open, shop, confined] = [edge("public", "a"), edge("symmetric", "b"), edge("symmetric", "c", true)];
  const census = new Census([open, shop, confined]);
  const sendersOf = (member) => new Set([0, 0.4, 0.6, 0.99].map((draw) => census.sendersFor(member, () => draw)()));
  expect(sendersOf(confined)).toEqual(new Set([undefined]));
  expect(sendersOf(shop)).toEqual(new Set([open]));
  expect(sendersOf(open)).toEqual(new Set([open, shop]));
});
