import { readMpd } from "../dash/mpd.ts";

/** Each representation of an edge's MPD, with the URLs of its initialisation segment and of the segments that it lists. */
export function listedIn(text, url = "http://edge/live.mpd") {
  const { periods } = readMpd(Buffer.from(text), new URL(url), Infinity);
  return periods.flatMap((period) =>
    period.representations.map(({ attributes, template }) => {
      const segments = template.newest(period, Infinity, 100, true);
      return {
        id: attributes.id,
        period: period.element.attributes.id,
        init: new URL(template.initialisationUri, url).href,
        urls: segments.map((segment) => new URL(template.mediaUri(segment), url).href),
        segments,
      };
    }),
  );
}

export const ZERO_MS = Date.UTC(2027, 0, 1);
export const BY_NUMBER =
  '<SegmentTemplate timescale="1000" duration="2000" initialization="$RepresentationID$.mp4" media="$RepresentationID$-$Number$.m4s"/>';

/** An adaptation set for each kind of media, with `addressing` in each and `more` in the video's. */
export function adaptationSets({ addressing = BY_NUMBER, more = "", heights = [720, 360], languages = ["en"] } = {}) {
  const video = (height) =>
    `<Representation id="v${height}" bandwidth="${2000 * height}" width="${(16 * height) / 9}" height="${height}"/>`;
  const audio = (lang) =>
    `<AdaptationSet mimeType="audio/mp4" codecs="mp4a.40.2" lang="${lang}">${addressing}<Representation id="${lang}" bandwidth="64000"/></AdaptationSet>`;
  const videos = `<AdaptationSet mimeType="video/mp4" codecs="avc1.64001f">${more}${addressing}${heights.map(video).join("")}</AdaptationSet>`;
  return videos + languages.map(audio).join("");
}

export function period(startSeconds, body = adaptationSets()) {
  return `<Period id="p${startSeconds}" start="PT${startSeconds}S">${body}</Period>`;
}

export function liveMpd(body = period(0), zeroMs = ZERO_MS) {
  const timing = `type="dynamic" availabilityStartTime="${new Date(zeroMs).toISOString()}" minimumUpdatePeriod="PT2S"`;
  return `<?xml version="1.0"?>\n<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" xmlns:cenc="urn:mpeg:cenc:2013" ${timing}>\n${body}\n</MPD>\n`;
}
