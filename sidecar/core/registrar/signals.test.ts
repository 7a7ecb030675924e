import { expect, test } from "vitest";
import { Signal_Kind } from "../../../proto/generated/halocast/v1/nat.ts";
import { join, newRegistrar } from "../testing/members.ts";
import { settingsWith } from "../testing/settings.ts";

const NATS = { a: "cone", b: "cone", c: "symmetric" };
const sessionOf = (id) => 2 + Object.keys(NATS).indexOf(id);

/** Edges with no upload, so none is another's parent. Returns what sends signals and gives those that were passed on. */
function started(topology) {
  const registrar = newRegistrar(settingsWith({ topology, outsideAddresses: { source: "tv.example:7400" } }));
  join(registrar, 1, "source", "source");
  for (const [id, nat] of Object.entries(NATS)) {
    const outside = { invitation: "shops", maxUses: 3, uploadBps: 0, host: `192.0.2.${sessionOf(id)}` };
    join(registrar, sessionOf(id), id, "edge", { ...outside, said: { natStatus: { nat, lan: id } } });
  }
  return (from, to, { kind = Signal_Kind.OFFER, count = 1 } = {}) => {
    const value = { kind, from: "another", to, nonce: 1, port: 9, record: { id: "another" } };
    for (let sent = 0; sent < count; sent++) registrar.hear(sessionOf(from), { body: { $case: "signal", value } }, 0);
    return registrar
      .advance(0)
      .flatMap(({ session, message }) => (message?.body.$case === "signal" ? { session, ...message.body.value } : []));
  };
}

test("a signal reaches a stranger, with its sender's true record, only if edges choose their parents and the two can link", () => {
  const signal = started("MarketTree");
  expect(signal("a", "b")).toMatchObject([{ session: 3, from: "a", record: { id: "a", address: "192.0.2.2:7400" } }]);
  expect(signal("a", "c")).toEqual([]);
  expect(started("MultiTree")("a", "b")).toEqual([]);
});

test("an edge's signals to strangers are limited, but its answers to others' offers are not counted", () => {
  const signal = started("MarketTree");
  expect(signal("a", "b", { count: 100 })).toHaveLength(64);
  signal("b", "a");
  expect(signal("a", "b", { kind: Signal_Kind.ANSWER, count: 2 })).toHaveLength(1);
});
