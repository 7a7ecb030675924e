import { expect, onTestFinished, test, vi } from "vitest";
import { GossipDriver } from "./gossip-driver.ts";

test("a paused edge makes no call, runs no timer and gives up its relay, and finds one again afterwards", () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers());
  const driver = new GossipDriver({ host: { addService: vi.fn() }, isRecordSigned: () => true, askForPeers: vi.fn() });
  const relays = [1, 2, 3, 4].map((host) => ({ id: `relay-${host}`, address: `192.0.2.${host}:7400`, relays: [] }));
  const answers = [];
  driver.exchange = vi.fn((_peer, _request, onAnswer) => answers.push(onAnswer));
  driver.attach = (_relay, _profit, onWon, onEnd) => (onWon(), onEnd);
  const answerAll = () =>
    answers.splice(0).forEach((answer) => answer({ public: [], private: [], estimates: [], price: 0 }, 10));
  driver.start({ id: "shop", address: "192.0.2.9:7400" }, false);
  driver.croupier.seed(relays);
  vi.advanceTimersByTime(2000);
  answerAll();
  expect(driver.relays).toHaveLength(1);

  vi.advanceTimersByTime(2000);
  driver.setPaused(true);
  answerAll();
  expect([driver.relays, vi.getTimerCount()]).toEqual([[], 0]);

  driver.setPaused(false);
  answerAll();
  expect(driver.relays).toHaveLength(1);
  driver.stop();
});
