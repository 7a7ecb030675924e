import { describe, expect, test } from "vitest";
import { eventually } from "../../../../../e2e/support/eventually.ts";
import { useSteppedClock } from "../../../../../e2e/support/stepped-clock.ts";
import { adaptationSets, BY_NUMBER, liveMpd, period } from "../../../testing/mpd.ts";
import { Origin } from "../../../testing/origin.ts";
import { Relay } from "../../../testing/relay.ts";

useSteppedClock();

const SETS = adaptationSets({ addressing: BY_NUMBER.replace("2000", "200") });
const numbersOf = (segments) => segments.map(({ bytes }) => Number(/-(\d+)\.m4s/.exec(bytes)?.[1]));
const counting = ([first, ...rest]) => [first, ...rest.map((_, index) => first + index + 1)];

/** An origin at which every segment exists, and holds its own path. */
async function originOf(onTestFinished, mpd) {
  const origin = await Origin.start(onTestFinished);
  origin.files.get = (path) => (path.endsWith(".mpd") ? mpd : path.repeat(50));
  return origin;
}

describe.concurrent("a DASH origin", () => {
  test("is followed with one MPD for all tracks, and each segment is fetched once, with the token", async ({
    onTestFinished,
  }) => {
    const origin = await originOf(onTestFinished, liveMpd(period(0, SETS), Date.now() - 60_000));
    const relay = new Relay(onTestFinished, origin.url("/main.mpd?token=s3cret-token"));
    const numbers = numbersOf(await relay.until(5, 2));
    expect(numbers).toEqual(counting(numbers));
    expect(numbers.map((number) => origin.count(`/v360-${number}.m4s`))).toEqual(numbers.map(() => 1));
    expect(origin.requests.filter(({ query }) => query.get("token") !== "s3cret-token")).toEqual([]);
    expect(origin.count("/main.mpd")).toBeLessThan(origin.requests.length / 2);
    expect(String(relay.segments(2)[0].mapBytes)).toBe("/v360.mp4".repeat(50));
  });

  test("is read by its own clock if that is far from the source's", async ({ onTestFinished }) => {
    const skewMs = -3_600_000;
    const origin = await originOf(onTestFinished, liveMpd(period(0, SETS), Date.now() + skewMs - 2000));
    origin.intercept = (_request, response) =>
      void response.setHeader("date", new Date(Date.now() + skewMs).toUTCString());
    const [first] = numbersOf(await new Relay(onTestFinished, origin.url("/main.mpd")).until(1, 1));
    expect(first).toBeLessThan(1000);
  });

  test("loses no segment when its session ends", async ({ onTestFinished }) => {
    const origin = await originOf(onTestFinished, liveMpd(period(0, SETS), Date.now() - 60_000));
    let session = "/first/";
    origin.intercept = ({ path }, response) => {
      if (path === "/entry") return response.writeHead(302, { location: `${session}main.mpd` }).end();
      return !path.startsWith(session) && response.writeHead(403).end();
    };
    const relay = new Relay(onTestFinished, origin.url("/entry"));
    await relay.until(2, 1);
    session = "/second/";
    await eventually(() => expect(String(relay.segments(1).at(-1).bytes)).toContain(session));
    const numbers = numbersOf(relay.segments(1));
    expect(numbers).toEqual(counting(numbers));
  });

  test("gives two sources that joined at different times the same fingerprints", async ({ onTestFinished }) => {
    const origin = await originOf(onTestFinished, liveMpd(period(0, SETS), Date.now() - 60_000));
    const prints = ({ blocks }) => blocks.flatMap(({ chunk }) => chunk?.bundle?.fingerprint.toString("hex") ?? []);
    const active = new Relay(onTestFinished, origin.url("/main.mpd"));
    await active.until(2, 1);
    const standby = new Relay(onTestFinished, origin.url("/main.mpd"));
    await standby.until(1, 1);
    const own = prints(standby);
    expect(own).not.toEqual([]);
    await eventually(() => expect(prints(active)).toEqual(expect.arrayContaining(own)));
  });

  test.for([
    [
      /the MPD addresses its video by SegmentBase/,
      liveMpd(period(0, adaptationSets({ addressing: "<SegmentBase/>" }))),
    ],
    [/the MPD has no segment that is available yet/, liveMpd(period(0), Date.now() + 3_600_000)],
    [/the MPD is larger than the limit of 2 MiB/, liveMpd(" ".repeat(2 ** 21))],
  ])("says in the status that %s", async ([message, mpd], { onTestFinished }) => {
    const relay = new Relay(onTestFinished, (await originOf(onTestFinished, mpd)).url("/main.mpd"));
    await eventually(() => expect(relay.fault).toMatch(message));
  });
});
