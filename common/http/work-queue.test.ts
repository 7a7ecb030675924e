import { expect, onTestFinished, test, vi } from "vitest";
import { turns } from "./testing/client.ts";
import { WorkQueue } from "./work-queue.ts";

/** A queue on a clock that only its jobs advance, by half a millisecond each. */
function queueWithClock() {
  let nowMs = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => nowMs);
  onTestFinished(() => clock.mockRestore());
  const done = [];
  return { queue: new WorkQueue(), done, job: (name) => () => void ((nowMs += 0.5), done.push(name)) };
}

test("the event loop gets a turn after 2 ms of jobs, and more turns while connections are arriving", async () => {
  const { queue, done, job } = queueWithClock();
  for (let index = 0; index < 10; index++) queue.add(job(index));
  await turns(1);
  expect(done).toEqual([0, 1, 2, 3]);
  queue.noteAccepted();
  await turns(1);
  expect(done).toHaveLength(4);
  await turns(2);
  expect([done.length, queue.takeLongestWaitMs(), queue.takeLongestWaitMs()]).toEqual([10, 4.5, 0]);
});

test("probes and newcomers overtake regular work, and cannot starve it", async () => {
  const { queue, done, job } = queueWithClock();
  for (const name of "abc") queue.add(job(name));
  for (const name of "XYZ") queue.add(job(name), "newcomer");
  queue.add(job("!"), "probe");
  await turns(2);
  expect(done.join("")).toBe("!XaYbZc");
});
