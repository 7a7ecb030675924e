import { expect, test } from "vitest";
import { seededRandom } from "../../../../common/base/random.ts";
import { Audit } from "./audit.ts";

const CONFIG = { bitrateBps: 975_000, blocksPerSecond: 10 };

/** An auditor, its child, which publishes two streams, and four others. `sent` is in blocks a second to each of those. */
function subtree({ sent = 5, named = 4, isShort = true, hops = 1 } = {}) {
  const state = { sent, isShort, nowMs: 0, marks: [], messages: [] };
  const records = Array.from({ length: 6 }, (_, serial) => ({
    id: `e${serial}`,
    attributes: { serial, uploadBps: 2e6 },
  }));
  const [auditor, child, ...others] = records;
  const links = [
    { parents: [], children: [child] },
    { parents: [auditor], children: others.slice(0, named) },
    ...others.map(() => ({ parents: [child], children: [] })),
  ];
  const audits = records.map((record, index) => {
    const deliver = (to, { value }, enclosed = []) => {
      state.messages.push(value.body.$case);
      audits[to.attributes.serial].onMessage({ from: record, body: value, records: enclosed }, state.nowMs);
    };
    const queue = [];
    const self = {
      record,
      config: CONFIG,
      strategyConfig: { maxHops: 4, offeredShare: 1 },
      random: seededRandom(index),
    };
    const audit = new Audit(
      {
        ...self,
        send: (...message) => queue.push(message),
        sampler: { isFit: () => true },
        get areSlotsShort() {
          return index === 0 && state.isShort;
        },
      },
      { ...links[index], hops, onAuditResult: (id, isFreeRider) => state.marks.push([id, isFreeRider]) },
    );
    return Object.assign(audit, { post: () => queue.splice(0).forEach((message) => deliver(...message)) });
  });
  const run = (seconds) => {
    for (let step = 0; step < 10 * seconds; step++) {
      state.nowMs += 100;
      for (const audit of audits) {
        if (step % 10 < state.sent) audit.onBlock(child.id);
        audit.advance(state.nowMs);
        audit.post();
      }
    }
    return state.marks.at(-1);
  };
  return Object.assign(state, { run, links, audits, records });
}

test.each([
  ["fills its upload", {}],
  ["wastes under half", { sent: 3 }],
  ["is at the limit on hops", { named: 0, hops: 3 }],
])("a child that %s is not marked", (_, options) => {
  expect(subtree(options).run(40)).toBeUndefined();
});

test.each([
  ["takes no children", { named: 0 }],
  ["serves none of its children", { sent: 0 }],
  ["wastes over half", { sent: 2 }],
])("a child that %s is marked, after it has settled and failed twice", (_, options) => {
  const { run } = subtree(options);
  expect([run(9), run(4)]).toEqual([undefined, ["e1", true]]);
});

test("edges that a child only names as its children count for nothing", () => {
  const { run, links } = subtree();
  for (const { parents } of links.slice(2)) parents.pop();
  expect(run(14)).toEqual(["e1", true]);
});

test("nothing is asked while slots are plentiful", () => {
  const state = subtree({ named: 0, isShort: false });
  expect([state.run(40), state.messages]).toEqual([undefined, []]);
});

test("a mark ends when a starved child recovers, or by itself", () => {
  const [starved, idle] = [subtree({ sent: 0 }), subtree({ named: 0 })];
  for (const { run } of [starved, idle]) run(14);
  starved.sent = 5;
  idle.isShort = false;
  expect([starved.run(12), idle.run(50), idle.run(15)]).toEqual([
    ["e1", false],
    ["e1", true],
    ["e1", false],
  ]);
});

test("an edge names its children only to a parent", () => {
  const { audits, records, messages } = subtree();
  const body = { body: { $case: "inspection", value: { verifiers: [2] } } };
  for (const from of [records[3], records[0]]) audits[1].onMessage({ from, body, records: [] }, 0);
  audits[1].post();
  expect(messages).toEqual(["claim"]);
});
