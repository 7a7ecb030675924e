import { pino } from "pino";
import { expect, test, vi } from "vitest";
import { DISTRIBUTION_KIND, ManagedSet } from "./managed.ts";

test("a new operator's controller is told when the status was written, since its ledger resumes from then", () => {
  const status = { observedGeneration: 1, observedTime: "2027-03-01T00:00:00Z", edges: 0, angels: 0, conditions: [] };
  const Controller = vi.fn();
  const surroundings = { platform: { image: "halocast:test" }, log: pino({ level: "silent" }) };
  const stored = { metadata: { name: "films", namespace: "live", uid: "u", generation: 1 }, spec: {}, status };
  new ManagedSet({ ...DISTRIBUTION_KIND, Controller }, surroundings).track("live/films", { stored: () => stored });
  expect(Controller.mock.calls[0][1]).toMatchObject({ observedTime: status.observedTime });
});
