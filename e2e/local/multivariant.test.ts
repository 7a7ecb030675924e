// ffmpeg encodes MPEG-TS, the product describes and repackages it, and ffmpeg says whether both are right.
import { expect, test } from "vitest";
import { attributesOf, lineOf } from "../../sidecar/media/hls/tags.ts";
import { renderIframePlaylist } from "../../sidecar/media/playout/iframe-playlist.ts";
import { probeFragmentedMp4 } from "../../sidecar/media/probe/fragmented-mp4.ts";
import { probePackedAudio } from "../../sidecar/media/probe/packed-audio.ts";
import { blocksOf, CachedHls } from "../../sidecar/media/testing/cached-hls.ts";
import { parsed } from "../../sidecar/media/testing/playlists.ts";
import { liveChannel } from "../support/fixtures.ts";
import { scratchFile } from "../support/scratch.ts";
import { attempt, need, output } from "../support/tools.ts";

const SECONDS = 5;
const picture = (rate = "25", size = "160x90") => `-f lavfi -i testsrc2=s=${size}:r=${rate}`;
const sine = (rate = 48_000, hertz = 440) => `-f lavfi -i sine=r=${rate}:f=${hertz}`;
const hevc = (more = "") => `-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=25:scenecut=0${more}`;
const H264 = "-c:v libx264 -preset veryfast -g 25 -sc_threshold 0";
const HEVC_AND_AAC = `${picture()} ${sine(44_100)} ${hevc()} -c:a aac`;

const encoded = new Map();
function encode(args, format = "mpegts") {
  const all = `-v error ${args} -t ${SECONDS} -f ${format} -`;
  if (!encoded.has(all)) encoded.set(all, output("ffmpeg", all.split(" "), { encoding: "buffer" }));
  return encoded.get(all);
}

const edgeFor = (stream, settings) => new CachedHls(blocksOf(stream, 1000 * SECONDS, settings));

/** The attributes of each tag of one name in the multivariant playlist. */
const tagsOf = ({ cache }, name) =>
  cache.multivariant
    .split("\n")
    .map(lineOf)
    .filter((line) => line.name === `EXT-X-${name}`)
    .map((line) => Object.fromEntries(attributesOf(line)));

/** The checksums of the decoded frames of each track that is named, which must decode with no error. */
async function framesOf(input, ...tracks) {
  const maps = tracks.map((track) => `-map 0:${track}`).join(" ");
  const args = `-v error -i ${scratchFile("input", input)} ${maps} -vsync passthrough -f framemd5 -`;
  const { stdout, stderr } = await attempt("ffmpeg", args.split(" "));
  expect(stderr).toBe("");
  const frames = tracks.map((_, index) => stdout.match(new RegExp(`(?<=^${index},.*)\\w{32}$`, "gm")));
  expect(frames).not.toContain(null);
  return frames;
}

/** The stream's tracks, each with the presentation times of its packets in seconds. */
async function probe(input) {
  const args = ["-v", "error", "-show_streams", "-show_entries", "packet=stream_index,pts_time", "-of", "json"];
  const { streams, packets } = JSON.parse(await output("ffprobe", [...args, scratchFile("input", input)]));
  const timesOf = ({ index }) => packets.filter((one) => one.stream_index === index).map((one) => Number(one.pts_time));
  return streams.map((stream) => ({ ...stream, times: timesOf(stream) }));
}

/** How far any packet has moved against the first picture. */
function largestShiftSeconds(before, after) {
  const shift = after[0].times[0] - before[0].times[0];
  const errors = before.flatMap(({ times }, track) => times.map((time, at) => after[track].times[at] - shift - time));
  return Math.max(...errors.map(Math.abs));
}

test.for([
  ["B-frames, open GOPs and AAC", HEVC_AND_AAC, {}, "mp4a.40.2"],
  ["whole segments", HEVC_AND_AAC, { wholeSegments: true }, "mp4a.40.2"],
  ["timestamps that wrap", `${HEVC_AND_AAC} -output_ts_offset 95440`, {}, "mp4a.40.2"],
  ["AC-3 at 44.1 kHz", `${picture()} ${sine(44_100)} ${hevc()} -c:a ac3`, {}, "ac-3"],
  ["E-AC-3 as DVB signals it", `${picture()} ${sine()} ${hevc()} -c:a eac3 -mpegts_flags system_b`, {}, "ec-3"],
])("HEVC with %s has the same frames at the same times in fMP4", async ([, args, settings, sound], context) => {
  need(context, "ffmpeg", "ffprobe");
  const stream = await encode(args);
  const edge = edgeFor(stream, settings);
  expect(edge.cache.multivariant).toMatch(/^live-40\.m3u8$/m);
  expect(tagsOf(edge, "STREAM-INF")).toMatchObject([
    { CODECS: `hvc1.1.6.L30.90,${sound}`, RESOLUTION: "160x90", "FRAME-RATE": "25.000", "CLOSED-CAPTIONS": "NONE" },
  ]);
  expect(tagsOf(edge, "INDEPENDENT-SEGMENTS")).toEqual([]);

  const mp4 = edge.joined(40);
  const [before, after, frames, expected] = await Promise.all([
    ...[stream, mp4].map(probe),
    ...[mp4, stream].map((input) => framesOf(input, "v", "a")),
  ]);
  expect(frames).toEqual(expected);
  expect(after[0].codec_tag_string).toBe("hvc1");
  expect(largestShiftSeconds(before, after)).toBeLessThan(0.001);
});

test("an edge makes the same files wherever it joins, also across the timestamps' wrap", async (context) => {
  need(context, "ffmpeg");
  const blocks = blocksOf(await encode(`${HEVC_AND_AAC} -output_ts_offset 95440`), 1000 * SECONDS);
  const first = new CachedHls(blocks);
  for (let missed = 1; blocks[missed].segment < 4; missed++) {
    const late = new CachedHls(blocks.slice(missed));
    const { segments } = late.playlist(40);
    expect(segments.length).toBeGreaterThan(0);
    expect(late.joined(40).equals(first.joined(40, first.playlist(40).segments.slice(-segments.length)))).toBe(true);
  }
});

test("HDR is declared, and so are segments that begin with IDR frames", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const colour = ":open-gop=0:colorprim=bt2020:colormatrix=bt2020nc:transfer=smpte2084:scaling-list=default";
  const edge = edgeFor(await encode(`${picture("30000/1001", "162x94")} -pix_fmt yuv420p10le ${hevc(colour)}`));
  expect(tagsOf(edge, "STREAM-INF")).toMatchObject([
    { CODECS: "hvc1.2.4.L30.90", RESOLUTION: "162x94", "FRAME-RATE": "29.970", "VIDEO-RANGE": "PQ" },
  ]);
  expect(tagsOf(edge, "INDEPENDENT-SEGMENTS")).toHaveLength(1);
  expect(await probe(edge.joined(40))).toMatchObject([{ color_transfer: "smpte2084", pix_fmt: "yuv420p10le" }]);
});

test("H.264 is described, stays a transport stream, and has an I-frame playlist", async (context) => {
  need(context, "ffmpeg");
  const stream = await encode(`${picture()} ${sine()} ${H264} -color_trc bt709 -c:a aac`);
  const edge = edgeFor(stream);
  const [variant] = tagsOf(edge, "STREAM-INF");
  expect(variant).toMatchObject({ CODECS: "avc1.64000b,mp4a.40.2", RESOLUTION: "160x90", "VIDEO-RANGE": "SDR" });
  expect(edge.cache.positions.map(({ track }) => track)).toEqual([0]);
  expect(tagsOf(edge, "I-FRAME-STREAM-INF")).toMatchObject([{ CODECS: "avc1.64000b", URI: "iframes-0.m3u8" }]);

  const { segments } = parsed(renderIframePlaylist(edge.cache.window(0)));
  const keyframes = segments.map(({ uri, byterange }) => edge.file(uri).bytes.subarray(0, byterange.length));
  const [[all], [keys]] = await Promise.all([stream, Buffer.concat(keyframes)].map((input) => framesOf(input, "v")));
  expect(keys).toEqual(all.filter((_, index) => index % 25 === 0));
});

test("each language is a rendition of its own, with the same frames as the input", async (context) => {
  need(context, "ffmpeg");
  const sounds = [
    "-map 1 -c:a:0 aac -metadata:s:a:0 language=eng",
    "-map 2 -c:a:1 aac -ac:a:1 2 -metadata:s:a:1 language=ger",
    "-map 1 -c:a:2 ac3 -ac:a:2 6 -metadata:s:a:2 language=eng",
    "-map 2 -c:a:3 aac -metadata:s:a:3 language=eng -disposition:a:3 visual_impaired",
  ];
  const stream = await encode(`${picture()} ${sine()} ${sine(44_100, 880)} -map 0 ${H264} ${sounds.join(" ")}`);
  const edge = edgeFor(stream);
  expect(tagsOf(edge, "STREAM-INF")).toMatchObject([
    { CODECS: "avc1.64000b,mp4a.40.2", AUDIO: "aac" },
    { CODECS: "avc1.64000b,mp4a.40.2,ac-3", AUDIO: "audio" },
  ]);
  expect(tagsOf(edge, "MEDIA").filter((tag) => tag["GROUP-ID"] === "audio")).toMatchObject([
    { NAME: "English", LANGUAGE: "en", CHANNELS: "1", DEFAULT: "YES", URI: "live-42.m3u8" },
    { NAME: "Deutsch", LANGUAGE: "de", CHANNELS: "2", DEFAULT: "NO", URI: "live-43.m3u8" },
    { NAME: "English 2", CHANNELS: "6", URI: "live-44.m3u8" },
    { CHARACTERISTICS: "public.accessibility.describes-video", AUTOSELECT: "YES", URI: "live-45.m3u8" },
  ]);
  const frames = await Promise.all([41, 42, 43, 44, 45].map((track) => framesOf(edge.joined(track), "0")));
  expect(frames.flat()).toEqual(await framesOf(stream, "v", "a:0", "a:1", "a:2", "a:3"));
});

test("after a lost block the fMP4 still decodes, and has only frames of the input", async (context) => {
  need(context, "ffmpeg");
  const stream = await encode(HEVC_AND_AAC);
  const blocks = blocksOf(stream, 1000 * SECONDS);
  const lost = blocks.findIndex(({ segment, part }) => segment === 2 && part === 1);
  const edge = new CachedHls(blocks.with(lost, undefined));
  const [[frames], [all]] = await Promise.all([edge.joined(40), stream].map((input) => framesOf(input, "v", "a")));
  expect(frames).toEqual(all.filter((frame) => frames.includes(frame)));
  expect(frames.slice(-75)).toEqual(all.slice(-75));
  expect(frames.length).toBeLessThan(all.length);
});

test("an origin's fMP4 and packed audio are described", async (context) => {
  need(context, "ffmpeg");
  const args = `${picture("50")} ${sine()} ${H264} -c:a aac -movflags empty_moov+frag_keyframe+default_base_moof`;
  const [mp4, mp3] = await Promise.all([encode(args, "mp4"), encode(`${sine()} -c:a mp3`, "mp3")]);
  const start = mp4.indexOf("moof") - 4;
  const { picture: video, sound } = probeFragmentedMp4(mp4.subarray(start), mp4.subarray(0, start));
  expect(video).toMatchObject({ codec: "avc1.64000b", resolution: "160x90", isIndependent: true, captions: [] });
  expect([video.stepsMs.length, video.stepsMs.at(-1), sound.codec]).toEqual([50 * SECONDS, 20, "mp4a.40.2"]);
  expect(probePackedAudio(mp3)).toEqual({ sound: { codec: "mp4a.40.34", channels: 1 } });
});

test("ffmpeg plays a live channel's HEVC as fMP4, and two edges serve the same files", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const { edges } = await liveChannel({ edge: { replicas: 2 } }, { codec: "hevc" });
  const [url, otherUrl] = edges.map(({ http }) => `${http}/multivariant.m3u8`);
  const args = `-v error -i ${url} -map 0:v:0 -map 0:a:0 -frames:v 25 -f framemd5 -`;
  const { stdout, stderr } = await attempt("ffmpeg", args.split(" "));
  expect([stderr, stdout.match(/^0,/gm).length, /^1,/m.test(stdout)]).toEqual(["", 25, true]);

  const get = async (uri, base) => {
    const response = await fetch(new URL(uri, base));
    expect([uri, response.status]).toEqual([uri, 200]);
    return Buffer.from(await response.arrayBuffer());
  };
  const { playlists, iFramePlaylists } = parsed(String(await get(otherUrl)));
  const { uri, map } = parsed(String(await get(playlists[0].uri, otherUrl))).segments.at(-1);
  for (const file of [uri, map.uri]) expect((await get(file, url)).equals(await get(file, otherUrl))).toBe(true);
  const [keyframe] = parsed(String(await get(iFramePlaylists[0].uri, url))).segments;
  const bytes = (await get(keyframe.uri, url)).subarray(0, keyframe.byterange.length);
  const { stdout: decoded } = await attempt("ffmpeg", "-v error -i - -map 0:v -f framemd5 -".split(" "), {
    input: Buffer.concat([await get(keyframe.map.uri, url), bytes]),
  });
  expect(decoded.match(/^0,/gm)).toHaveLength(1);
});
