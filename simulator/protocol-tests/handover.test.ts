// An edit that replaces both sources hands over once, with two standbys present, and perhaps with edges that reach neither.
import { expect, test } from "vitest";
import { EDGES, FailoverTrial } from "../testing/failover-trial.ts";

/** Returns a trial with an active source and two ready standbys. */
function withTwoStandbys(prepare = () => undefined) {
  const trial = new FailoverTrial(1);
  prepare(trial);
  const standbys = [trial.standby, trial.addSource()];
  trial.run(4000);
  expect(standbys.map(({ driver }) => driver.state.obstacle)).toEqual(["", ""]);
  return { trial, standbys };
}

/** Stops the active source, and returns once one standby has claimed the term and the other has heard so. */
function justHandedOver() {
  const { trial, standbys } = withTwoStandbys();
  trial.active.host.leave();
  while (!standbys.every(({ driver }) => driver.isActive || driver.activeSibling?.active.epoch === 2)) trial.run(1);
  const [successor, other] = standbys.toSorted((a, b) => b.driver.isActive - a.driver.isActive);
  return { trial, successor, other };
}

test("the second standby leaves the term to a successor that is too busy to speak for its first moments", () => {
  const { trial, successor, other } = justHandedOver();
  expect(other.driver.activeSibling.active.members).toBe(EDGES + 1);
  successor.host.freeze();
  trial.run(900);
  successor.host.thaw();
  trial.run(600);
  expect(other.driver.state.obstacle).toBe("the active source has only just taken over");
  trial.run(2000);
  expect([trial.source.driver.epoch, other.driver.state.obstacle, trial.breaks]).toEqual([2, "", {}]);
});

test.each([
  ["ends", "kill", 200],
  ["stays silent", "freeze", 2300],
])("the second standby takes over from a successor that %s", (_name, fault, withinMs) => {
  const { trial, successor, other } = justHandedOver();
  successor.host[fault]();
  trial.run(withinMs);
  expect(other.driver.epoch).toBe(3);
});

test("a standby that gets the active source's blocks does not take over because its statuses are held up", () => {
  let areHeldUp = false;
  const { trial, standbys } = withTwoStandbys(({ active: { driver } }) => {
    const accept = driver.accept.bind(driver);
    driver.accept = (address, send) =>
      accept(address, (message) => (areHeldUp && message.body.$case === "status") || send(message));
  });
  // An edge that has no stream is all the witness that a standby needs.
  const witness = trial.edges.at(-1);
  const heal = trial.cut({ host: witness }, ({ contact }) => !standbys.some(({ host }) => host.contact === contact));
  areHeldUp = true;
  trial.run(2600);
  heal();
  expect(trial.source.driver.epoch).toBe(1);
});

test("far edges that can reach only the active source do not dial for a standby, and keep their parents at a handover", () => {
  const trial = new FailoverTrial(1, {
    latencyMs: 4000,
    stripes: 4,
    hasService: false,
    outsideAddresses: { source: "registrar:7400", store: "cloud:7401" },
    nats: ["public"],
    edgeOptions: (index) => ({ accessMs: 50 + 8 * index }),
  });
  const dials = { openSession: 0, openStandby: 0 };
  trial.onAction = ({ contact }, { type }) => contact.role === "edge" && type in dials && dials[type]++;
  trial.run(10_000);
  const { overlay } = trial;
  trial.active.host.leave();
  trial.run(6000);
  expect([trial.source.driver.epoch, trial.breaks, dials]).toEqual([2, {}, { openSession: EDGES, openStandby: 0 }]);
  expect(trial.overlay).toEqual(overlay);
});
