import { createCipheriv, createDecipheriv } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer as createTlsServer } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test, vi } from "vitest";
import { eventually } from "../../../../../e2e/support/eventually.ts";
import { useSteppedClock } from "../../../../../e2e/support/stepped-clock.ts";
import { issue } from "../../../../../operator/webhook/certificate.ts";
import { mediaPlaylist, Origin, sliding } from "../../../testing/origin.ts";
import { parsed } from "../../../testing/playlists.ts";
import { Relay } from "../../../testing/relay.ts";

useSteppedClock();
vi.setConfig({ maxConcurrency: 70 });

const body = (name) => Buffer.from(`${name} `.repeat(400));
const nameOf = ({ bytes }) => bytes?.toString().split(" ")[0];
const numberOf = (segment) => Number(/(\d+)\.\w+$/.exec(nameOf(segment))[1]);
const counting = (segments) => segments.map((_, index) => numberOf(segments[0]) + index);

/** An origin at which every segment exists, and holds its own path. */
async function originOf(onTestFinished, files, create) {
  const origin = await Origin.start(onTestFinished, create);
  const given = new Map(Object.entries(files));
  origin.files = {
    set: (path, file) => given.set(path, file),
    get: (path) => given.get(path) ?? (/\.(ts|m4s|mp4|vtt)$/.test(path) ? body(path) : undefined),
  };
  return origin;
}

async function liveRelay(onTestFinished, options) {
  const origin = await originOf(onTestFinished, { "/live.m3u8": sliding((number) => `${number}.ts`, options) });
  return { origin, relay: new Relay(onTestFinished, origin.url("/live.m3u8")) };
}

function folderWith(onTestFinished, files) {
  const parent = mkdtempSync(join(tmpdir(), "halocast-"));
  const folder = join(parent, "origin");
  onTestFinished(() => rmSync(parent, { recursive: true }));
  mkdirSync(folder);
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents);
  return folder;
}

const LADDER = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",LANGUAGE="en",DEFAULT=YES,URI="en/index.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=900000,RESOLUTION=1280x720,AUDIO="a"
high/index.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=300000,RESOLUTION=640x360,AUDIO="a"
low/index.m3u8
`;

function ladderAt(prefix, options) {
  const playlist = sliding((number) => `${number}.ts`, options);
  const tracks = ["high", "low", "en"].map((name) => [`${prefix}/${name}/index.m3u8`, playlist]);
  return { [`${prefix}/main.m3u8`]: LADDER, ...Object.fromEntries(tracks) };
}

describe.concurrent("an HLS origin", () => {
  test("is followed from its newest segment, and each is fetched once", async ({ onTestFinished }) => {
    const { origin, relay } = await liveRelay(onTestFinished, { first: 500, size: 30 });
    const segments = await relay.until(8);
    expect(segments.map(numberOf)).toEqual(counting(segments));
    expect(segments.map((segment) => origin.count(nameOf(segment)))).toEqual(segments.map(() => 1));
    expect(segments.map(({ bytes }) => bytes)).toEqual(segments.map((segment) => body(nameOf(segment))));
  });

  test("that is finished plays from its start at its own pace, and loops", async ({ onTestFinished }) => {
    const playlist = mediaPlaylist(["0.ts", "1.ts", "2.ts"], { first: 7, isFinished: true });
    const origin = await originOf(onTestFinished, { "/vod": playlist });
    const relay = new Relay(onTestFinished, origin.url("/vod"));
    const segments = (await relay.until(7)).slice(0, 7);
    expect(segments.map((one) => `${numberOf(one)}/${one.timeline}`).join(" ")).toBe("0/0 1/0 2/0 0/1 1/1 2/1 0/2");
    const seventh = relay.blocks.find(({ segment }) => segment === 7);
    expect(performance.timeOrigin + origin.requests[0].atMs + 6 * 200).toBeLessThan(seventh.timestampMs + 1);
    // Whether a download is slow depends on the machine, so the fetcher's own test checks that on a made-up clock.
    expect(relay.reports.filter(({ warning }) => warning && !/ is slow/.test(warning))).toEqual([]);
  });

  test("may be a folder on disk", async ({ onTestFinished }) => {
    const playlist = mediaPlaylist(["a%20b.ts"], { isFinished: true });
    const folder = folderWith(onTestFinished, { "index.m3u8": playlist, "a b.ts": body("0.ts") });
    const [first] = await new Relay(onTestFinished, `file:${folder}/index.m3u8`).until(1);
    expect(first.bytes).toEqual(body("0.ts"));
  });

  test("has its relative URLs resolved after each redirect, and may compress", async ({ onTestFinished }) => {
    const origin = await originOf(onTestFinished, ladderAt("/node7"));
    const moves = { "/watch": "/node3/main.m3u8", "/node3/high/index.m3u8": "../../node7/high/index.m3u8" };
    origin.intercept = ({ path }, response) => {
      if (path === "/node3/main.m3u8")
        return response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(LADDER));
      return moves[path] && response.writeHead(302, { location: moves[path] }).end();
    };
    const segments = await new Relay(onTestFinished, origin.url("/watch")).until(3, 1);
    expect(nameOf(segments[0])).toMatch(/^\/node7\/high\/\d+\.ts$/);
  });

  test.for([
    ["wants it on every request", ({ query }) => query.get("token") !== "s3cret~t0ken/="],
    ["refuses it on the segments", ({ path, query }) => path.endsWith(".ts") === query.has("token")],
  ])("with a token in the query that %s keeps it from the edges", async ([, refuses], { onTestFinished }) => {
    const echo = (number) => ["#EXT-X-CUE-IN", "#EXT-X-SESSION:s3cret~t0ken/=", `${number}.ts`];
    const origin = await originOf(onTestFinished, { "/live.m3u8": sliding(echo) });
    origin.intercept = (request, response) => refuses(request) && response.writeHead(403).end();
    const relay = new Relay(onTestFinished, origin.url("/live.m3u8?token=s3cret~t0ken%2F%3D"));
    const segments = await relay.until(4);
    expect(segments.map(numberOf)).toEqual(counting(segments));
    expect(relay.texts().at(-1)).toContain("#EXT-X-CUE-IN");
    const passedOn = JSON.stringify([relay.blocks, relay.reports]);
    expect([passedOn.includes("#EXT-X-CUE-IN"), passedOn.includes("t0ken")]).toEqual([true, false]);
  });

  test("keeps a DRM system's tag without the token in it, and takes no date for a token", async ({
    onTestFinished,
  }) => {
    const key = (query) =>
      `#EXT-X-KEY:METHOD=SAMPLE-AES,URI="https://drm.example/a${query}",KEYFORMAT="com.microsoft.playready"`;
    const range = '#EXT-X-DATERANGE:ID="a",START-DATE="2027-01-01T00:00:00Z"';
    const head = [key("?t=0123456789abcdef"), range, "#EXT-X-PROGRAM-DATE-TIME:2027-01-01T00:00:00Z"];
    const origin = await originOf(onTestFinished, { "/vod": mediaPlaylist(["0.ts"], { head, isFinished: true }) });
    const relay = new Relay(
      onTestFinished,
      origin.url("/vod?drm=playready&from=2027-01-01T00:00:00Z&t=0123456789abcdef"),
    );
    await relay.until(1);
    expect(relay.texts()[0]).toContain([key(""), head[2], range].join("\n"));
  });

  test("gets its cookie back, and the Secret's headers go to no other host", async ({ onTestFinished }) => {
    const [stranger, friend] = [await originOf(onTestFinished, {}), await originOf(onTestFinished, {})];
    const uriOf = (number) => [`${number}.ts`, stranger.url(`/${number}.ts`), friend.url(`/${number}.ts`)][number % 3];
    const origin = await originOf(onTestFinished, { "/live.m3u8": sliding(uriOf) });
    origin.intercept = ({ path, headers }, response) => {
      if (headers["x-key"] !== "open sesame") return response.writeHead(401).end();
      if (path === "/in") return response.writeHead(302, { "set-cookie": "id=7; Path=/", location: "live.m3u8" }).end();
      return headers.cookie !== "id=7" && response.writeHead(403).end();
    };
    const secretFolder = folderWith(onTestFinished, {
      headers: "X-Key: wrong\n",
      username: "u\n",
      password: "p w\r\n",
    });
    const input = { url: origin.url("/in?token=abcdefgh"), secretFolder, trustedHosts: [friend.host] };
    const relay = new Relay(onTestFinished, input);
    await eventually(() => expect(relay.fault).toMatch(/answered 401 Unauthorized. Check the token/));

    writeFileSync(join(secretFolder, "headers"), "\uFEFFX-Key:  open sesame\r\n\r\n");
    const segments = await relay.until(6);
    expect(segments.map(numberOf)).toEqual(counting(segments));
    const shown = ({ requests: [{ headers, query }] }) => [headers["x-key"], headers.authorization, `${query}`];
    expect(shown(friend)).toEqual(["open sesame", `Basic ${btoa("u:p w")}`, "token=abcdefgh"]);
    expect(shown(stranger)).toEqual([undefined, undefined, ""]);
  });

  test("over TLS is refused until the Secret has its authority", async ({ onTestFinished }) => {
    const { cert, key } = await issue("localhost", Date.now());
    const create = (handler) => createTlsServer({ cert, key }, handler);
    const origin = await originOf(onTestFinished, { "/live.m3u8": sliding((number) => `${number}.ts`) }, create);
    const secretFolder = folderWith(onTestFinished, {});
    const url = `https://${origin.host.replace("127.0.0.1", "localhost")}/live.m3u8`;
    const relay = new Relay(onTestFinished, { url: "https://localhost/", secretFolder });
    await eventually(() => expect(relay.fault).toMatch(/^the Secret origin is missing or empty/));
    writeFileSync(join(secretFolder, "url"), `${url}\n`);
    await eventually(() => expect(relay.fault).toMatch(/its certificate is not accepted/));
    writeFileSync(join(secretFolder, "ca.crt"), cert);
    expect(nameOf((await relay.until(1))[0])).toMatch(/^\/\d+\.ts$/);
  });

  test.for([false, true])("has byte ranges cut out (the server ignores them: %s)", async (ignores, context) => {
    const ranges = [
      ["#EXT-X-BYTERANGE:4@3", "all"],
      ["#EXT-X-BYTERANGE:2", "all"],
      ["#EXT-X-BYTERANGE:1", "all"],
    ];
    const playlist = mediaPlaylist(ranges, { head: ['#EXT-X-MAP:URI="all",BYTERANGE="3@0"'], isFinished: true });
    const origin = await originOf(context.onTestFinished, { "/vod": playlist, "/all": "mapAAAABBC..." });
    origin.ignoresRanges = ignores;
    const segments = (await new Relay(context.onTestFinished, origin.url("/vod")).until(3)).slice(0, 3);
    expect(segments.map(({ mapBytes, bytes }) => `${mapBytes} ${bytes}`)).toEqual(["map AAAA", "map BB", "map C"]);
    expect(segments.map(({ byterange }) => byterange)).toEqual([undefined, undefined, undefined]);
  });

  test("may bring a new initialisation section, even under the old name", async ({ onTestFinished }) => {
    const map = (name) => `#EXT-X-MAP:URI="${name}"`;
    const lines = [[map("a"), "0.m4s"], "1.m4s", [map("b"), "2.m4s"], ["#EXT-X-DISCONTINUITY", "3.m4s"]];
    let version = 0;
    const files = { "/vod": mediaPlaylist(lines, { isFinished: true }), "/a": "A", "/b": () => `B${version++}` };
    const origin = await originOf(onTestFinished, files);
    const segments = (await new Relay(onTestFinished, origin.url("/vod")).until(4)).slice(0, 4);
    expect(segments.map(({ mapBytes, timeline }) => `${mapBytes}/${timeline}`)).toEqual(["A/0", "A/0", "B0/0", "B1/1"]);
  });

  test("passes AES-128 through, with the IV that the origin's numbers implied", async ({ onTestFinished }) => {
    const keys = [Buffer.alloc(16, 1), Buffer.alloc(16, 2)];
    const ivOf = (number) => Buffer.from(number.toString(16).padStart(32, "0"), "hex");
    const sealed = [
      [0, 70_000],
      [0, 70_001],
      [1, 9],
    ].map(([key, iv]) => {
      const cipher = createCipheriv("aes-128-cbc", keys[key], ivOf(iv));
      return Buffer.concat([cipher.update("picture"), cipher.final()]);
    });
    const lines = [
      ['#EXT-X-KEY:METHOD=AES-128,URI="key?n=0"', "0.ts"],
      "1.ts",
      [`#EXT-X-KEY:METHOD=AES-128,URI="other",IV=0x${ivOf(9).toString("hex")}`, "2.ts"],
      ["#EXT-X-KEY:METHOD=NONE", "3.ts"],
    ];
    const origin = await originOf(onTestFinished, {
      "/vod": mediaPlaylist(lines, { first: 70_000, isFinished: true }),
      "/key": keys[0],
      "/other": keys[1],
      ...Object.fromEntries(sealed.map((bytes, index) => [`/${index}.ts`, bytes])),
    });
    const segments = await new Relay(onTestFinished, origin.url("/vod")).until(4);
    const opened = segments.slice(0, 3).map(({ key, keyBytes, bytes }) => {
      const iv = Buffer.from([...key.iv].map((word) => word.toString(16).padStart(8, "0")).join(""), "hex");
      const decipher = createDecipheriv("aes-128-cbc", keyBytes, iv);
      return `${Buffer.concat([decipher.update(bytes), decipher.final()])}`;
    });
    expect(segments.slice(0, 3).map(({ bytes }) => bytes)).toEqual(sealed);
    expect(opened).toEqual(Array(3).fill("picture"));
    expect(segments[3].key).toBeUndefined();
  });

  test.for([
    ["METHOD=AES-256", 32, true],
    ["METHOD=AES-256-GCM", 32, false],
    ["METHOD=SAMPLE-AES-CTR", 16, false],
    ["METHOD=OURS", 65_536, true],
    ['METHOD=SAMPLE-AES,KEYFORMAT="org.w3.clearkey"', 90, false],
  ])("passes a key with %s through", async ([attributes, length, hasIv], { onTestFinished }) => {
    const [key, head] = [Buffer.alloc(length, 7), [`#EXT-X-KEY:${attributes},URI="k"`]];
    const origin = await originOf(onTestFinished, {
      "/vod": mediaPlaylist(["0.ts"], { head, isFinished: true }),
      "/k": key,
    });
    const relay = new Relay(onTestFinished, origin.url("/vod"));
    await eventually(() => expect(relay.texts()).not.toEqual([]));
    const [, name, rest] = /#EXT-X-KEY:.*URI="segments\/(.*?)"(.*)/.exec(relay.texts()[0]);
    expect([key.equals(relay.cache.find(name).bytes), rest.includes("IV=")]).toEqual([true, hasIv]);
    await relay.untilFaultless();
  });

  test("passes on a key of the wrong length, and warns of it", async ({ onTestFinished }) => {
    const head = ['#EXT-X-KEY:METHOD=AES-128,URI="k"'];
    const origin = await originOf(onTestFinished, { "/live.m3u8": sliding((n) => `${n}.ts`, { head }), "/k": "key" });
    const relay = new Relay(onTestFinished, origin.url("/live.m3u8"));
    await eventually(() => expect(relay.inputs.report.warning).toMatch(/a key has 3 bytes, not 16/));
    expect(`${relay.segments()[0].keyBytes}`).toBe("key");
  });

  test("repeats a DRM system's identifier that is nothing to fetch", async ({ onTestFinished }) => {
    const head = ['#EXT-X-KEY:METHOD=SAMPLE-AES,URI="asset7",KEYFORMAT="com.apple.streamingkeydelivery"'];
    const origin = await originOf(onTestFinished, { "/live.m3u8": sliding((n) => `${n}.ts`, { head }) });
    const relay = new Relay(onTestFinished, origin.url("/live.m3u8"));
    await relay.until(3);
    expect([relay.texts()[2].includes(head[0]), origin.count("/asset7")]).toEqual([true, 1]);
    await relay.untilFaultless();
  });

  test("passes on no URI that is relative or holds a credential", async ({ onTestFinished }) => {
    const folder = "/0123456789abcdef0123";
    const range = (id, more) => `#EXT-X-DATERANGE:ID="${id}",START-DATE="2027-01-01T00:00:00Z",${more}`;
    const advert = (id, more) => range(id, `CLASS="com.apple.hls.interstitial",${more}`);
    const kept = [advert("public", 'X-ASSET-URI="https://ads.example/a.m3u8"'), range("cue", 'X-CUE="/DA0AAAA=="')];
    const head = [
      "#EXT-X-PROGRAM-DATE-TIME:2027-01-01T00:00:00Z",
      advert("relative", 'X-ASSET-URI="advert.m3u8"'),
      advert("relative", "DURATION=4"),
      advert("list", 'X-ASSET-LIST="/breaks?id=1"'),
      advert("no scheme", 'X-ASSET-URI="//ads.example/a.m3u8"'),
      advert("password", 'X-ASSET-URI="https://user:pw@ads.example/a.m3u8"'),
      advert("query", 'X-ASSET-URI="https://ads.example/a.m3u8?token=s3cret-t0ken"'),
      advert("path", `X-ASSET-URI="https://ads.example${folder}/a.m3u8"`),
      range("preload", 'CLASS="com.apple.hls.preload",X-URI="next"'),
      kept[0],
      `${kept[1]},X-BEACON-URL="seen?a=1,2",X-POSTER="img/a.png"`,
    ];
    const tags = ['#EXT-X-AD:URL="track"', "#EXT-X-MARK:breaks/1.json", "#EXT-OATCLS-SCTE35:/DA0AAAA==", "0.ts"];
    const origin = await originOf(onTestFinished, {
      [`${folder}/vod`]: mediaPlaylist([tags], { head, isFinished: true }),
      [`${folder}/main`]: '#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1,X-THUMBS-URI="t",AUDIO="a"\nvod',
    });
    const relay = new Relay(onTestFinished, origin.url(`${folder}/main?token=s3cret-t0ken`));
    await eventually(() => expect(relay.texts(1)).not.toEqual([]));
    expect(relay.texts(1)[0].match(/^#EXT-(X-DATERANGE|X-AD|X-MARK|OATCLS).*/gm)).toEqual([tags[2], ...kept]);
    expect(relay.blocks[0].chunk.bundle.ladder).toContain('#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO="a"\n');
  });

  describe.for(["name", "folder", "query", "host"])("with its session in the playlist's %s", (urlPart) => {
    test.for([
      ["a ladder", "all", false],
      ["a ladder", "segments", false],
      ["a ladder", "sound", false],
      ["a ladder", "all", true],
      ["a redirect", "all", false],
    ])("behind %s loses nothing when %s expire (a recording: %s)", async ([entry, expiring, isRecording], context) => {
      const hosts = await Promise.all([0, 1, 2, 3].map(() => Origin.start(context.onTestFinished)));
      const uriOf = (id, track) =>
        ({
          name: `/${track}_w${id}.m3u8`,
          folder: `/w${id}/${track}.m3u8`,
          query: `/${track}.m3u8?w${id}`,
          host: hosts[id].url(`/${track}.m3u8`),
        })[urlPart];
      const live = sliding((number) => `/ID_${number}.ts`, { size: 400 });
      const recording = mediaPlaylist(
        Array.from({ length: 400 }, (_, n) => `/ID_${n}.ts`),
        { isFinished: true },
      );
      let session = 0;
      const answer = (host, { path, query }, response) => {
        if (path === "/main" && entry === "a redirect")
          return response.writeHead(302, { location: uriOf(session, "high") }).end();
        if (path === "/main") {
          const measured = LADDER.replace("900000", 900_000 + session);
          return response.end(measured.replace(/(\w+)\/index.m3u8/g, (_, track) => uriOf(session, track)));
        }
        const id = Number(/w(\d)/.exec(path + query)?.[1] ?? host);
        const track = /high|low|en/.exec(path)[0];
        const expires = { all: true, segments: path.endsWith(".ts"), sound: track === "en" }[expiring];
        if (id < session && expires) return response.writeHead(403).end();
        if (path.endsWith(".ts")) return response.end(body(path));
        return response.end((isRecording ? recording : live()).replaceAll("ID", `${track}_w${id}`));
      };
      hosts.forEach((origin, host) => (origin.intercept = (request, response) => answer(host, request, response)));
      const relay = new Relay(context.onTestFinished, hosts[0].url("/main"));
      const tracks = entry === "a ladder" ? [1, 2, 3] : [0];
      const last = tracks.at(-1);
      for (await relay.until(1, last); session < 2;) {
        session++;
        // A track whose new session expires before it has given a segment counts as broken, so wait for every track.
        const isRenewed = (track) =>
          relay.blocks.some(({ chunk, payload }) => chunk.track === track && payload.includes(`_w${session}_`));
        await eventually(() => expect(tracks.filter(isRenewed)).toEqual(tracks));
      }
      await relay.until(relay.texts(last).length + 1, last);
      for (const segments of tracks.map((track) => relay.segments(track))) {
        expect(segments.map(numberOf)).toEqual(counting(segments));
        expect(segments.at(-1).timeline).toBe(0);
      }
    });
  });

  test("keeps its cues, its dates, and its date ranges wherever they stand", async ({ onTestFinished }) => {
    const range = (id, more) => `#EXT-X-DATERANGE:ID="${id}",START-DATE="2027-01-01T00:00:00Z",${more}`;
    const head = [range("show", "DURATION=3600"), "#EXT-X-PROGRAM-DATE-TIME:2027-01-01T00:00:00.000Z"];
    const cues = ["#EXT-X-CUE-OUT:DURATION=15", "#EXT-OATCLS-SCTE35:/DA0AAAA==", range("ad", "SCTE35-OUT=0xFC30")];
    const lines = Array.from({ length: 200 }, (_, number) => [...(number === 2 ? cues : []), `${number}.ts`]);
    const origin = await originOf(onTestFinished, { "/vod": mediaPlaylist(lines, { head, isFinished: true }) });
    const relay = new Relay(onTestFinished, origin.url("/vod"));
    const segments = await relay.until(36);
    expect(relay.texts()[2]).toContain(
      `-2.ts\n${cues[0]}\n${cues[1]}\n#EXT-X-PROGRAM-DATE-TIME:2027-01-01T00:00:00.400Z\n${cues[2]}`,
    );
    expect(segments[35].programDateTime).toBe(Date.parse("2027-01-01T00:00:07Z"));
    const late = parsed(relay.texts()[35]);
    expect([late.mediaSequence > 3, late.dateRanges.map(({ id }) => id)]).toEqual([true, ["show", "ad"]]);
  });

  test("has its gaps and its missing segments listed as gaps, and goes on", async ({ onTestFinished }) => {
    const lines = ["0.ts", ["#EXT-X-GAP", "1.ts"], "missing", "page", "4.ts"];
    const files = { "/vod": mediaPlaylist(lines, { isFinished: true }), "/page": "<!DOCTYPE html><p>Blocked" };
    const origin = await originOf(onTestFinished, files);
    const relay = new Relay(onTestFinished, origin.url("/vod"));
    const segments = (await relay.until(5)).slice(0, 5);
    expect(segments.map(nameOf)).toEqual(["/0.ts", undefined, undefined, undefined, "/4.ts"]);
    expect(relay.texts()[4].match(/#EXT-X-GAP/g)).toHaveLength(3);
    expect(origin.count("/1.ts")).toBe(0);
  });

  test.for([
    [101, /answered 101 Switching Protocols/],
    [404, /answered 404 Not Found/],
    [429, /answered 429 Too Many Requests/],
    [503, /answered 503 Service Unavailable/],
    ["<html><body>Please sign in", /is a web page/],
    ["#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:soon,\n0.ts", /has an EXTINF that is not a number/],
  ])("that answers %j for a while is named, and resumed with nothing lost", async ([answer, cause], context) => {
    const { origin, relay } = await liveRelay(context.onTestFinished, { size: 400 });
    await relay.until(2);
    const before = origin.requests.length;
    origin.intercept = ({ path }, response) =>
      path === "/live.m3u8" &&
      (typeof answer === "number"
        ? response.writeHead(answer, answer === 101 ? { connection: "upgrade", upgrade: "x" } : {}).end()
        : response.end(answer));
    await eventually(() => expect(relay.inputs.report.problem).toMatch(cause));
    expect(origin.requests.length - before).toBeLessThan(15);
    origin.intercept = () => false;
    const segments = await relay.until(relay.texts().length + 3);
    expect(segments.map(numberOf)).toEqual(counting(segments));
    expect(segments.at(-1).timeline).toBe(0);
    await relay.untilFaultless();
  });

  test("is left alone for as long as its Retry-After says", async ({ onTestFinished }) => {
    const { origin, relay } = await liveRelay(onTestFinished, { size: 400 });
    await relay.until(1);
    const refused = origin.requests.length;
    origin.intercept = (_request, response) =>
      origin.requests.length === refused + 1 && response.writeHead(429, { "retry-after": "2" }).end();
    const segments = await relay.until(relay.texts().length + 6);
    expect(origin.requests[refused + 1].atMs - origin.requests[refused].atMs).toBeGreaterThan(1990);
    expect(segments.map(numberOf)).toEqual(counting(segments));
  });

  test("whose playlist goes stale is not replayed, and is resumed", async ({ onTestFinished }) => {
    const playlist = sliding((number) => `${number}.ts`, { size: 400 });
    const origin = await originOf(onTestFinished, { "/live.m3u8": playlist });
    const relay = new Relay(onTestFinished, origin.url("/live.m3u8"));
    await relay.until(2);
    origin.files.set("/live.m3u8", playlist());
    await eventually(() => expect(relay.inputs.report.problem).toMatch(/the playlist is stale/));
    const polls = origin.requests.length;
    await eventually(() => expect(origin.requests.length).toBeGreaterThan(polls + 12));
    origin.files.set("/live.m3u8", playlist);
    const segments = await relay.until(relay.texts().length + 3);
    expect(segments.map(numberOf)).toEqual(counting(segments));
  });

  test("that ends its live stream is not looped", async ({ onTestFinished }) => {
    const origin = await originOf(onTestFinished, { "/live.m3u8": mediaPlaylist(["0.ts"]) });
    const relay = new Relay(onTestFinished, origin.url("/live.m3u8"));
    await relay.until(1);
    origin.files.set("/live.m3u8", mediaPlaylist(["0.ts", "1.ts"], { isFinished: true }));
    await eventually(() => expect(relay.inputs.report.problem).toBe("the origin has ended its stream."));
    const polls = origin.requests.length;
    await eventually(() => expect(origin.requests.length).toBeGreaterThan(polls + 12));
    expect(relay.segments().map(numberOf)).toEqual([0, 1]);
  });

  test("whose numbers jump back is followed after a discontinuity, alike in each track", async ({ onTestFinished }) => {
    // The origin moves on only when all tracks have caught up, so that a busy machine cannot make them drift apart.
    let playlist;
    const tracks = ["high", "low", "en"].map((name) => [`/${name}/index.m3u8`, () => playlist]);
    const origin = await originOf(onTestFinished, { "/main.m3u8": LADDER, ...Object.fromEntries(tracks) });
    let relay;
    for (const [first, last] of [
      [9000, 9000],
      [9000, 9003],
      [0, 1],
      [0, 4],
    ]) {
      const names = Array.from({ length: last - first + 1 }, (_, index) => `${first + index}.ts`);
      playlist = mediaPlaylist(names, { first });
      relay ??= new Relay(onTestFinished, origin.url("/main.m3u8"));
      const newestIn = (track) =>
        relay
          .segments(track)
          .filter(({ bytes }) => bytes)
          .map(numberOf)
          .at(-1);
      await eventually(() => expect([1, 2, 3].map(newestIn)).toEqual([last, last, last]));
    }
    const byOrigin = new Map();
    for (const segment of [1, 2, 3].flatMap((track) => relay.segments(track)).filter(({ bytes }) => bytes)) {
      const position = [segment.number, segment.timeline];
      expect(position).toEqual(byOrigin.get(numberOf(segment)) ?? position);
      expect(segment.timeline).toBe(numberOf(segment) < 9000 ? 1 : 0);
      byOrigin.set(numberOf(segment), position);
    }
  });

  test("with one rendition down plays the others, says so, and takes it back", async ({ onTestFinished }) => {
    const origin = await originOf(onTestFinished, ladderAt(""));
    origin.intercept = ({ path }, response) => path.startsWith("/low") && response.writeHead(500).end();
    const relay = new Relay(onTestFinished, origin.url("/main.m3u8"));
    await eventually(() => expect(relay.inputs.report.warning).toMatch(/^the rendition 360p at 300k: .* 500/));
    expect([1, 2, 3].map((track) => relay.cache.state(track, 0))).toEqual(["live", "early", "live"]);
    origin.intercept = () => false;
    await relay.until(2, 2);
    await relay.untilFaultless();
  });

  test.for([
    ["a file", ["file:///dev/null"], /sent to a file: URL/],
    ["an endless segment", ["endless"], /the segment is larger than the limit of 64 MiB/],
    ["a circle of redirects", ["circle"], /redirects more than 8 times/],
    ["a huge key", [['#EXT-X-KEY:METHOD=AES-128,URI="key"', "0.ts"]], /the key is larger than the limit of 64 KiB/],
  ])("cannot feed the source %s", async ([, lines, cause], { onTestFinished }) => {
    const origin = await originOf(onTestFinished, { "/live.m3u8": mediaPlaylist(lines), "/key": Buffer.alloc(65_537) });
    const megabyte = Buffer.alloc(2 ** 20);
    origin.intercept = ({ path }, response) => {
      if (path === "/endless") response.on("drain", () => response.write(megabyte)).write(megabyte);
      return path === "/endless" || (path === "/circle" && response.writeHead(302, { location: "circle" }).end());
    };
    const relay = new Relay(onTestFinished, origin.url("/live.m3u8"));
    await eventually(() => expect(relay.inputs.report.problem).toMatch(cause));
    expect(relay.blocks.filter(({ payload }) => payload.length > 0)).toEqual([]);
  });

  test("with a playlist over the limit is refused", async ({ onTestFinished }) => {
    const origin = await originOf(onTestFinished, { "/live.m3u8": `#EXTM3U\n${"#\n".repeat(2 ** 22)}` });
    const relay = new Relay(onTestFinished, origin.url("/live.m3u8"));
    await eventually(() => expect(relay.fault).toBe("the playlist is larger than the limit of 8 MiB."));
  });

  test("gives way to a backup of another kind, and takes over again, in one playlist", async ({ onTestFinished }) => {
    const origin = await originOf(onTestFinished, { "/live.m3u8": sliding((number) => `${number}.ts`) });
    const relay = new Relay(onTestFinished, origin.url("/live.m3u8"), { backup: "sample:" });
    const kindOf = ({ bytes }) => (bytes[0] === 0x47 ? "backup" : "first");
    const untilListed = (kind) => eventually(() => expect(relay.segments().map(kindOf).at(-1)).toBe(kind));
    // On a busy machine the backup may be on the air before the origin has first answered.
    await untilListed("first");
    const from = relay.segments().length;
    // A segment that is listed and then refused would rightly be a gap, so only the playlist fails.
    origin.intercept = ({ path }, response) => path === "/live.m3u8" && response.writeHead(502).end();
    await eventually(() => {
      expect(relay.inputs.report).toMatchObject({ live: true, onBackup: true });
      expect(relay.fault).toMatch(/502 Bad Gateway/);
    });
    await untilListed("backup");
    origin.intercept = () => false;
    await eventually(() => expect(relay.inputs.report).toMatchObject({ live: true, onBackup: false, warning: "" }));
    await untilListed("first");
    const segments = relay.segments();
    const turns = segments.filter((segment, at) => at >= from && kindOf(segment) !== kindOf(segments[at - 1]));
    expect(turns.map((segment) => [kindOf(segment), segment.discontinuity])).toEqual([
      ["backup", true],
      ["first", true],
    ]);
    expect(segments.map(({ number }) => number)).toEqual(segments.map((_, index) => index + 1));
  });
});
