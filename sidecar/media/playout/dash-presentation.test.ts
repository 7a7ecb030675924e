import { expect, test } from "vitest";
import { readMpd } from "../dash/mpd.ts";
import { SequenceNumbering } from "../dash/numbering.ts";
import { playlistsOf } from "../dash/playlists.ts";
import { PortableXml } from "../dash/portable-xml.ts";
import { chooseTracks } from "../dash/tracks.ts";
import { adaptationSets, listedIn, liveMpd, period, ZERO_MS } from "../testing/mpd.ts";
import { renderClock, renderManifest } from "./dash-manifest.ts";
import { DashPresentation } from "./dash-presentation.ts";

/** An edge that gets, at each given second of the origin's clock, the newest segment of some tracks. */
class Edge {
  presentation = new DashPresentation();
  carriedBefore = Infinity;
  isTaken;
  #nowMs = 0;

  take(text, seconds, tracks = [1, 2, 3]) {
    const xml = new PortableXml(["s3cret-token", "//origin"]);
    for (const second of seconds) {
      const mpd = readMpd(Buffer.from(text), new URL("http://origin/main.mpd"), ZERO_MS + 1000 * second);
      const playlists = playlistsOf(mpd, chooseTracks(mpd, {}, xml.isSafe), new SequenceNumbering(), xml);
      this.#nowMs += 2000;
      for (const track of tracks) {
        const { placeInMpd, durationMs, isGap } = playlists.get(track).segments.at(-1);
        const segment = {
          dash: placeInMpd(this.carriedBefore),
          bytes: isGap ? undefined : Buffer.alloc(1),
          durationMs,
          epoch: 1,
          beganAtMs: this.#nowMs,
        };
        this.presentation.add(track, segment, this.#nowMs, this.isTaken);
      }
    }
    return this;
  }

  get text() {
    return renderManifest(this.presentation) + renderClock(this.presentation.clockMs(this.#nowMs));
  }

  /** Each representation's id, and the seconds at which its listed segments end. */
  get listed() {
    return listedIn(this.text).map(
      ({ id, segments }) => `${id} ${segments.map(({ endMs }) => (endMs - ZERO_MS) / 1000)}`,
    );
  }
}

test("the MPD lists only the segments that the edge has, and its clock stands at the end of the newest", () => {
  const edge = new Edge().take(liveMpd(), [10]).take(liveMpd(), [12], [1, 3]).take(liveMpd(), [14], [1, 2]);
  expect(edge.listed).toEqual(["v720 10,12,14", "v360 10,14", "en 10,12"]);
  expect(edge.text).toContain('utc:direct:2014" value="2027-01-01T00:00:14.000Z"');
});

test("an edge on demand lists the tracks that it does not take, as far as those that it does", () => {
  const edge = Object.assign(new Edge(), { isTaken: (track) => track === 3 }).take(liveMpd(), [4, 6], [3]);
  expect(edge.listed).toEqual(["v720 2,4,6", "v360 2,4,6", "en 2,4,6"]);
});

test("an edge on demand lists nothing from before the source began, or that the cloud pods no longer keep", () => {
  const onDemand = (fields) => Object.assign(new Edge(), { isTaken: (track) => track === 3, ...fields });
  expect(onDemand({ carriedBefore: 1 }).take(liveMpd(), [100], [3]).listed[0]).toBe("v720 98,100");
  const long = onDemand().take(liveMpd().replaceAll('"2000"', '"6000"'), [36, 42, 48, 54, 60], [3]);
  expect(long.listed).toEqual(["v720 48,54,60", "v360 48,54,60", "en 36,42,48,54,60"]);
});

test("a segment that has left the MPD can still be placed for as long again, since a player's MPD is older", () => {
  const edge = Object.assign(new Edge(), { isTaken: (track) => track === 3 }).take(liveMpd(), [4, 8, 12, 16, 20], [3]);
  const [{ described }] = edge.presentation.periods;
  const endingAt = (second) => ({ period: described.key, time: 1000 * (second - 2) });
  const between = (from, to) => edge.presentation.offers.segmentsBetween(1, endingAt(from), endingAt(to));
  expect(edge.listed[0]).toBe("v720 10,12,14,16,18,20");
  expect([between(4, 20), between(5, 20)]).toEqual([8, 0]);
  edge.take(liveMpd(), [24, 28, 30], [3]);
  expect([between(4, 20), between(6, 20)]).toEqual([0, 7]);
});

test("a period is listed once each track has begun it, and goes when it has left the time-shift buffer", () => {
  const text = liveMpd(period(0) + period(6, adaptationSets({ heights: [540], languages: [] })) + period(8));
  const first = ["v720 6", "v360 6", "en 6", "v540 8"];
  const edge = new Edge().take(text, [6, 8]).take(text, [10], [1, 2]);
  expect(edge.listed).toEqual(first);
  expect(edge.take(text, [10], [3]).listed).toEqual([...first, "v720 10", "v360 10", "en 10"]);
  expect(edge.take(text, [12, 14, 16, 18, 20, 22]).listed).toEqual(
    ["v720", "v360", "en"].map((id) => `${id} 12,14,16,18,20,22`),
  );
});

test("a period goes ahead without a track that fails", () => {
  expect(new Edge().take(liveMpd(), [2, 4, 6], [1, 3]).listed).toEqual(["v720 2,4,6", "en 2,4,6"]);
});

test("an origin that restarts, a backup and the return from it each begin a period, and no segment moves in time", () => {
  const [restarted, backup] = [liveMpd(period(0), ZERO_MS + 101_000), liveMpd(period(0), ZERO_MS - 1000)];
  const edge = new Edge().take(liveMpd(), [100]).take(restarted, [103]).take(backup, [105]).take(restarted, [107]);
  expect(edge.listed.filter((line) => line.startsWith("en"))).toEqual(["en 100", "en 103", "en 105", "en 107"]);
  const periods = listedIn(edge.text).filter(({ id }) => id === "en");
  expect(new Set(periods.map((one) => one.period)).size).toBe(4);
  expect(periods.map(({ segments }) => Number(segments[0].time))).toEqual([98_000, 0, 104_000, 4000]);
});

test("an input whose clock is far behind begins the MPD afresh", () => {
  const edge = new Edge().take(liveMpd(), [1000]).take(liveMpd(period(10)), [20]);
  expect(edge.listed).toEqual(["v720 20", "v360 20", "en 20"]);
});

test("DRM signalling, roles, labels and events are kept, and the origin's addresses and tokens are not", () => {
  const kept = [
    '<ContentProtection schemeIdUri="urn:uuid:edef8ba9" cenc:default_KID="01"><cenc:pssh>AAAA</cenc:pssh></ContentProtection>',
    '<ContentProtection schemeIdUri="urn:uuid:e2719d58"><Laurl>https://drm.example/?a=1&amp;b=2</Laurl></ContentProtection>',
    '<InbandEventStream schemeIdUri="urn:scte:scte35:2013:bin"/>',
    "<Label>Fish &amp; &lt;chips&gt; é</Label>",
    '<Role schemeIdUri="urn:mpeg:dash:role:2011" value="main"/>',
  ];
  const dropped = [
    '<ContentProtection schemeIdUri="urn:uuid:9a04f079" licence="https://drm.example/?t=s3cret-token"><Laurl>http://ORIGIN/k</Laurl></ContentProtection>',
    '<EssentialProperty schemeIdUri="urn:mpeg:dash:urlparam:2014"/>',
    '<InbandEventStream schemeIdUri="urn:mpeg:dash:event:2012" value="1"/>',
    "<BaseURL>private/</BaseURL>",
  ];
  const cue =
    '<Event presentationTime="290" id="2"><Signal xmlns="http://www.scte.org/schemas/35/2016">/DA=</Signal></Event>';
  const events = `<EventStream schemeIdUri="urn:scte:scte35:2014:xml+bin"><Event id="over"/>${cue}<Event presentationTime="295">s3cret-token</Event></EventStream>`;
  const body = period(0, events + adaptationSets({ more: [...kept, ...dropped].join("") }));
  const edge = new Edge().take(
    liveMpd(`<Location>http://origin/next</Location>${body}<UTCTiming value="http://time/"/>`),
    [300],
  );
  for (const xml of [
    ...kept,
    cue,
    'xmlns:cenc="urn:mpeg:cenc:2013"',
    '<ContentProtection schemeIdUri="urn:uuid:9a04f079">',
  ])
    expect(edge.text).toContain(xml);
  expect(edge.text).not.toMatch(/origin|s3cret|urlparam|event:2012|private|"over"|\/\/time/i);
  expect(edge.presentation.outline.isDashOnly).toBe(true);
});
