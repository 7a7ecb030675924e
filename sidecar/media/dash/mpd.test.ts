import { expect, test } from "vitest";
import { adaptationSets, BY_NUMBER, liveMpd, period, ZERO_MS } from "../testing/mpd.ts";
import { isMpd } from "./format.ts";
import { readMpd } from "./mpd.ts";
import { SequenceNumbering } from "./numbering.ts";
import { playlistsOf } from "./playlists.ts";
import { PortableXml } from "./portable-xml.ts";
import { chooseTracks } from "./tracks.ts";

const URL_OF_MPD = new URL("http://origin/live/main.mpd");
const read = (text, seconds = 7) => readMpd(Buffer.from(text), URL_OF_MPD, ZERO_MS + 1000 * seconds);
const withAddressing = (addressing) => liveMpd(period(0, adaptationSets({ addressing })));
const byTime = (timeline, more = 'timescale="10"') =>
  withAddressing(
    `<SegmentTemplate ${more} media="$Number%03d$-$Time$$$"><SegmentTimeline>${timeline}</SegmentTimeline></SegmentTemplate>`,
  );
const tracksOf = (mpd, choice = {}) => chooseTracks(mpd, choice, () => true);
const playlists = (mpd, numbering = new SequenceNumbering()) =>
  playlistsOf(mpd, tracksOf(mpd), numbering, new PortableXml([]));
const names = (playlist) => playlist.segments.map(({ uri }) => uri.replace("http://origin/live/", ""));

test.for([
  ["a duration", liveMpd(), ["v720-1.m4s", "v720-2.m4s", "v720-3.m4s"]],
  ["a timeline with a gap", byTime('<S t="0" d="20" r="1"/><S t="50" d="15"/>'), ["001-0$", "002-20$", "003-50$"]],
  ["a timeline that runs ahead of the clock", byTime('<S t="20" d="20" r="999999999999"/>'), ["001-20$", "002-40$"]],
  [
    "open-ended repeats",
    byTime('<S t="0" d="10" r="-1"/><S t="20" d="20" r="-1"/>'),
    ["001-0$", "002-10$", "003-20$", "004-40$"],
  ],
  ["a timeline wholly ahead of the clock", byTime('<S t="900" d="20"/>'), ["001-900$"]],
  [
    "times of 17 digits",
    byTime(
      '<S t="17987616000000001" d="30000000" r="1"/>',
      'timescale="10000000" startNumber="0" presentationTimeOffset="17987616000000001"',
    ),
    ["000-17987616000000001$", "001-17987616030000001$"],
  ],
  [
    "base URLs, and a template that two levels share",
    liveMpd(
      `<BaseURL>a/</BaseURL>${period(0, `<BaseURL>b/</BaseURL>${BY_NUMBER}${adaptationSets({ addressing: '<SegmentTemplate duration="5000" media="$Bandwidth$/$Number$?x=1&amp;y=2"/>' })}`)}`,
    ),
    ["a/b/1440000/1?x=1&y=2"],
  ],
  ["a namespace prefix", liveMpd().replace(/<(\/?)(?=[A-Z])/g, "<$1m:"), ["v720-1.m4s", "v720-2.m4s", "v720-3.m4s"]],
])("segments are addressed by %s", ([, text, expected]) => {
  expect(isMpd(Buffer.from(text).subarray(0, 512))).toBe(true);
  expect(names(playlists(read(text)).get(1))).toEqual(expected);
});

test("a period cuts the one before it short, and a track takes the closest representation or a gap", () => {
  const advertisement = period(3, adaptationSets({ heights: [540], languages: [] }));
  const all = playlists(read(liveMpd(period(0) + advertisement + period(5) + period(60))));
  expect(names(all.get(2))).toEqual(["v360-1.m4s", "v360-2.m4s", "v540-1.m4s", "v360-1.m4s"]);
  expect(all.get(2).segments.map(({ durationMs }) => durationMs)).toEqual([2000, 1000, 2000, 2000]);
  expect(all.get(2).segments.map(({ isBreak }) => isBreak)).toEqual([true, false, true, true]);
  expect(all.get(3).segments.map(({ isGap }) => isGap)).toEqual([false, false, true, false]);
});

test("a segment keeps its number as the window slides, in all tracks alike, and missed segments leave a jump", () => {
  const numbering = new SequenceNumbering();
  const offsets = [7, 9, 200, 199, 5000, 7].flatMap((seconds) =>
    [...playlists(read(liveMpd(), seconds), numbering).values()].flatMap(({ segments }) =>
      segments.map(({ uri, sequence }) => Number(/(\d+)\.m4s/.exec(uri)[1]) - sequence),
    ),
  );
  expect([...new Set(offsets)]).toEqual([1]);
});

test("source.renditions chooses among the representations", () => {
  const mpd = read(liveMpd(period(0, adaptationSets({ languages: ["en", "de"] }))));
  const { models, ladder } = tracksOf(mpd, { heights: [360], languages: ["de"] });
  expect([...models.values()].map(({ attributes }) => attributes.id)).toEqual(["v360", "de"]);
  expect(ladder.text).toContain('BANDWIDTH=784000,CODECS="avc1.64001f,mp4a.40.2",RESOLUTION=640x360');
  expect(() => tracksOf(mpd, { heights: [1080] })).toThrow(/the MPD has no variant .* 720p at 1504k, 360p/);
});

test.for([
  [/by SegmentBase/, withAddressing('<SegmentBase indexRange="0-99"/>')],
  [/by SegmentList/, withAddressing("<SegmentList/>")],
  [/is static/, liveMpd().replace("dynamic", "static")],
  [/no availabilityStartTime/, liveMpd().replace(/availabilityStartTime="[^"]*"/, "")],
  [/Period@start that is not a duration/, liveMpd().replace("PT0S", "0")],
  [/remote element/, liveMpd('<Period xlink:href="http://elsewhere/"/>')],
  [/has a DOCTYPE/, liveMpd().replace("<MPD", '<!DOCTYPE MPD [<!ENTITY a "b">]><MPD')],
  [/ends before its closing tag/, liveMpd().slice(0, -20)],
  [/sign-in or error page/, "<html></html>"],
  [/an identifier other than/, withAddressing(BY_NUMBER.replace(".m4s", "-$SubNumber$.m4s"))],
  [/Check its timescale/, withAddressing(BY_NUMBER.replace('timescale="1000"', ""))],
  [/S@d that is not a whole number from 1/, byTime('<S d="0"/>')],
  [/more than 32 deep/, liveMpd("<a>".repeat(40) + "</a>".repeat(40))],
  [/more than 50000 elements/, byTime('<S d="1"/>'.repeat(25_000))],
  [/more than 256 periods/, liveMpd("<Period/>".repeat(257))],
  [/more than 128 representations/, liveMpd(period(0, adaptationSets({ heights: Array(128).fill(90) })))],
])("an MPD is refused with %s", ([message, text]) => {
  expect(() => read(text)).toThrow(message);
});
