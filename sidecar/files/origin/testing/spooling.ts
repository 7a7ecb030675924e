import { expect, onTestFinished, vi } from "vitest";
import { keyOf, nameOf, NO_EVENTS, release, send, servedBy } from "../../store/testing/fixtures.ts";
import { shop } from "../../store/testing/shop.ts";
import { Spooler } from "../spooler.ts";

const QUICK = { firstMs: 2, longestMs: 10 };

export const soon = (check) => vi.waitFor(check, { timeout: 60_000, interval: 5 });

/** A source's spooler on a real disk. Given the `place` of an earlier one, it is that source after a restart. */
export async function spooling(files, { place = shop(), s3, trustedHosts, ...options } = {}) {
  const library = place.library("spool");
  const store = await library.open(nameOf("v1"), NO_EVENTS);
  const warnings = [];
  const spooler = new Spooler({
    origins: { files, s3, trustedHosts },
    store,
    signingKey: keyOf("v1"),
    log: { info() {}, warn: ({ reason }) => warnings.push(reason) },
    environment: {},
    waits: { transient: QUICK, lasting: QUICK, spool: QUICK },
    ...options,
  });
  onTestFinished(() => spooler.stop());
  spooler.start();
  /** What an edge shows that is given all that the spool has, as `{path: SHA-256}`. */
  const released = async () => {
    await store.describe();
    const edge = await place.open("v1");
    await send(store, edge);
    await release(edge);
    return servedBy(place.edge);
  };
  return {
    spooler,
    store,
    place,
    warnings,
    released,
    done: () => soon(() => expect(spooler.isDone, spooler.failure ?? spooler.problem).toBe(true)).then(released),
    failure: () => soon(() => spooler.failure ?? expect.fail("there is no failure")),
    signedFailure: () => soon(() => store.failure ?? expect.fail("no failure is signed")),
    stop: () => spooler.stop().then(() => library.close()),
  };
}
