import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { RegistrarSupervisor } from "./registrar-supervisor.ts";

/** Starts a supervisor on fake timers, with processes that say only what the test has them say. */
function supervised() {
  vi.useFakeTimers();
  const processes = [];
  const launch = (listener) => {
    const sent = [];
    processes.push({ ...listener, sent });
    return { send: ({ type }) => sent.push(type), kill: () => listener.onExit("SIGKILL") };
  };
  const counter = { inc: vi.fn(), labels: () => counter };
  const pod = { log: pino({ enabled: false }), metrics: { counter: () => counter } };
  const supervisor = new RegistrarSupervisor(pod, launch, { options: vi.fn(), onUp: vi.fn(), onEvent: vi.fn() });
  onTestFinished(() => (supervisor.close(), vi.useRealTimers()));
  supervisor.start();
  return { supervisor, processes };
}

test.each([
  ["before it is ready", [], 60_000],
  ["later", [{ type: "ready" }], 15_000],
])("a registrar that hangs %s is replaced", (_name, said, limitMs) => {
  const { processes } = supervised();
  for (const message of said) processes[0].onMessage(message);
  vi.advanceTimersByTime(limitMs - 1);
  expect(processes).toHaveLength(1);
  vi.advanceTimersByTime(1000);
  expect(processes).toHaveLength(2);
});

test("a session that ended with a starting registrar does not reach the next", () => {
  const { supervisor, processes } = supervised();
  const end = { send: vi.fn(), close: vi.fn() };
  supervisor.accept(end, {}).onMessage({ body: { $case: "join", value: {} } });
  supervisor.send({ type: "connection" });
  processes[0].onExit("exit code 1");
  vi.advanceTimersByTime(1000);
  processes[1].onMessage({ type: "ready" });
  expect([end.close.mock.calls.length, processes[1].sent]).toEqual([1, ["start", "connection"]]);
});
