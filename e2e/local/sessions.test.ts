// RTMP, RTSP, SRT and UDP inputs on real sockets, with ffmpeg at the other end and no swarm behind them.
import { createHash, X509Certificate } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { chmodSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { networkInterfaces } from "node:os";
import { dirname } from "node:path";
import { connect as connectTls, createServer as createTlsServer } from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { issue } from "../../operator/webhook/certificate.ts";
import { RtmpConnection } from "../../sidecar/media/ingest/rtmp/connection.ts";
import { Session } from "../../sidecar/media/ingest/session/session.ts";
import { startCamera } from "../support/camera.ts";
import { clip, send } from "../support/encoder.ts";
import { ingest } from "../support/ingest.ts";
import { runIsolated } from "../support/namespaces.ts";
import { reservePort } from "../support/ports.ts";
import { decode } from "../support/playback.ts";
import { scratchFile } from "../support/scratch.ts";
import { attempt, need, unavailable } from "../support/tools.ts";
import { until } from "../support/until.ts";

const KEY = "the-right-s3cret";
const RTSP = ["-f", "rtsp", "-rtsp_transport", "tcp"];

async function publish(...outputArguments) {
  const publisher = send(await clip(), "-v", "quiet", ...outputArguments);
  onTestFinished(publisher.stop);
  return publisher;
}

/** The bytes decode without an error. A camera is joined between keyframes, which the decoder reports. */
async function expectPicture(input, { isJoinedLate = false } = {}) {
  const { frames, errors } = await decode(scratchFile("stream.mpegts", await input.receive(300_000)), 25);
  expect([frames, isJoinedLate ? "" : errors]).toEqual([25, ""]);
}

async function serve(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

/** Puts TLS in front of a port. */
function tlsFront(certificate, port) {
  const server = createTlsServer(certificate, (outer) => {
    const inner = connect(port, "127.0.0.1");
    for (const [from, to] of [
      [outer, inner],
      [inner, outer],
    ])
      from.on("error", () => to.destroy()).pipe(to);
  });
  return serve(server);
}

test("rtmps: and rtsps: take publishers over TLS, and a renewed certificate drops nobody", async (context) => {
  need(context, "ffmpeg");
  const [first, renewed] = [await issue("tv.example", Date.now()), await issue("tv.example", Date.now())];
  const tryOut = async ([scheme, format]) => {
    const port = await reservePort();
    const input = ingest(`${scheme}s://127.0.0.1:${port}/live?listen=1`, { streamKey: KEY });
    await input.says("must have tls.crt and tls.key");
    input.secret({ "tls.crt": first.cert, "tls.key": renewed.key });
    await input.says("are not a certificate and its key");
    input.secret({ "tls.key": first.key });
    await input.says(`no ${scheme.toUpperCase()}S publisher is on TCP port ${port}`);
    await publish(...format, `${scheme}://127.0.0.1:${port}/live/${KEY}`);
    await input.says(`it does not use TLS. Have it publish to ${scheme}s://`);
    await publish(...format, `${scheme}s://127.0.0.1:${port}/live/${KEY}`);
    await expectPicture(input);

    input.secret({ "tls.crt": renewed.cert, "tls.key": renewed.key });
    const shown = async () => {
      const socket = connectTls({ port, host: "127.0.0.1", rejectUnauthorized: false });
      await once(socket, "secureConnect");
      const { fingerprint } = socket.getPeerCertificate();
      socket.destroy();
      return fingerprint;
    };
    const { fingerprint } = new X509Certificate(renewed.cert);
    await until("the new certificate", async () => (await shown()) === fingerprint, { everyMs: 500 });
    await input.receive(50_000);
    expect(input.plays.length).toBe(1);
  };
  await Promise.all(
    [
      ["rtmp", ["-f", "flv"]],
      ["rtsp", RTSP],
    ].map(tryOut),
  );
});

test("rtmps: and rtsps: call a server only if its certificate is trusted", async (context) => {
  need(context, "ffmpeg");
  const [certificate, other] = [await issue("camera.example", Date.now()), await issue("localhost", Date.now())];
  const [rtmp, rtsp] = [await reservePort(), await startCamera(`admin:${KEY}'`)];
  await publish("-f", "flv", "-listen", "1", `rtmp://127.0.0.1:${rtmp}/live/key`);
  const tryOut = async ([scheme, port]) => {
    const url = `${scheme}://127.0.0.1:${await tlsFront(certificate, port)}/live/key`;
    const input = ingest(url, { username: "admin", password: `${KEY}'`, "ca.crt": other.cert });
    await input.says("its certificate is not trusted");
    input.secret({ "ca.crt": certificate.cert });
    await expectPicture(input, { isJoinedLate: scheme === "rtsps" });
  };
  const plainServer = await serve(
    createServer((socket) => socket.on("error", () => undefined).end("RTSP/1.0 400 Bad\r\n\r\n")),
  );
  await Promise.all([
    ...[
      ["rtmps", rtmp],
      ["rtsps", rtsp],
    ].map(tryOut),
    ingest(`rtsps://127.0.0.1:${plainServer}`).says("it does not speak TLS on that port"),
  ]);
});

test("a camera's G.711 sound is left out and named, so that players find its picture", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const url = `rtsp://127.0.0.1:${await reservePort()}/camera`;
  const input = ingest(`${url}?listen=1`);
  await input.says("no RTSP publisher");
  await publish("-c:a", "pcm_mulaw", "-ar", "8000", ...RTSP, url);
  await input.says("such as G.711, and is left out");
  const probe = ["-v", "quiet", "-show_entries", "stream=codec_name", "-of", "json", "-"];
  const { stdout } = await attempt("ffprobe", probe, { input: await input.receive(100_000) });
  expect(JSON.parse(stdout).streams.map(({ codec_name }) => codec_name)).toEqual(["h264"]);
});

test("an RTMP key with a slash lets the encoder in, however that splits it, and its last part alone does not", async (context) => {
  need(context, "ffmpeg");
  const [port, streamKey] = [await reservePort(), "q8Zr1xT0vLm/Ab=="];
  const input = ingest(`rtmp://127.0.0.1:${port}/live?listen=1`, { streamKey });
  const asObs = (key) => ["-f", "flv", "-rtmp_app", "live", "-rtmp_playpath", key, `rtmp://127.0.0.1:${port}`];
  await input.says("no RTMP publisher");
  await (
    await publish(...asObs("Ab=="))
  ).closed;
  await input.says("its stream key or path is wrong");
  expect(input.plays).toEqual([[]]);
  for (const output of [asObs(streamKey), ["-f", "flv", `rtmp://127.0.0.1:${port}/live/${streamKey}`]]) {
    const publisher = await publish(...output);
    await input.receive(50_000);
    await publisher.stop();
    await input.says("the publisher is gone");
  }
});

test("the source answers Adobe's password challenge as ffmpeg does", async (context) => {
  need(context, "ffmpeg");
  const md5 = (text) => createHash("md5").update(text).digest("base64");
  const verdicts = [];
  const describe = (app) => {
    const [challenge, response] = ["challenge", "response"].map(
      (name) => new RegExp(`&${name}=([^&]*)`).exec(app)?.[1],
    );
    if (!app.includes("authmod=adobe&user=me"))
      return "[ AccessManager.Reject ] : [ code=403 need auth; authmod=adobe ]";
    if (!response) return "[ authmod=adobe ] : ?reason=needauth&user=me&salt=a+b==&challenge=c/d==&opaque=e/f==";
    verdicts.push(response === md5(md5(`mea+b==${KEY}`) + "e/f==" + challenge));
    return verdicts.at(-1) ? "no such stream" : "[ authmod=adobe ] : ?reason=authfailed";
  };
  const server = createServer(async (socket) => {
    const session = new Session(5000, { ended: () => undefined });
    const connection = new RtmpConnection(socket, session);
    const refuse = ({ app }) =>
      connection.command(0, "_error", 1, null, { level: "error", description: describe(app) });
    session.end(await connection.run({ command: ({ name, args }) => name === "connect" && refuse(args[0]) }));
  });
  const address = `127.0.0.1:${await serve(server)}`;
  await attempt("ffmpeg", ["-i", `rtmp://me:${KEY}@${address}/live/a`]);
  expect(verdicts).toEqual([true]);
  await ingest(`rtmp://me:${KEY}@${address}/live/a`).says("the server has no such stream");
  await ingest(`rtmp://me:wrong@${address}/live/a`).says("the credentials were refused");
});

test("no credential is in ffmpeg's arguments or environment, and SRT plays on through changes of its key", async (context) => {
  need(context, "ffmpeg");
  if (!existsSync("/proc/self")) unavailable(context, "needs Linux's /proc");
  const [listening, called, announced] = [await reservePort(), await reservePort(), await reservePort()];
  const camera = await startCamera(`admin:${KEY}`);
  const inputs = [
    ingest(`srt://127.0.0.1:${listening}?mode=listener&passphrase=${KEY}`),
    ingest(`srt://127.0.0.1:${called}?streamid=read:${KEY}`, { passphrase: KEY }),
    ingest(`rtsp://127.0.0.1:${announced}/${KEY}?listen=1`),
    ingest(`rtsp://admin:${KEY}@127.0.0.1:${camera}/${KEY}?token=${KEY}`),
  ];
  await Promise.all([inputs[0].says("no SRT publisher"), inputs[2].says("no RTSP publisher")]);
  // A new key after every 100 packets.
  const keys = `passphrase=${KEY}&kmrefreshrate=100&kmpreannounce=20`;
  await publish("-f", "mpegts", `srt://127.0.0.1:${listening}?${keys}&pbkeylen=32`);
  await publish("-f", "mpegts", `srt://127.0.0.1:${called}?${keys}&mode=listener`);
  await publish(...RTSP, `rtsp://127.0.0.1:${announced}/${KEY}`);
  await Promise.all(inputs.map((input) => input.receive(400_000)));
  for (const input of inputs.slice(0, 2)) expect(input.plays.length).toBe(1);

  const children = readdirSync("/proc/self/task").flatMap(
    (task) => readFileSync(`/proc/self/task/${task}/children`, "utf8").match(/\d+/g) ?? [],
  );
  const shown = children.map((pid) =>
    ["cmdline", "environ"].map((name) => readFileSync(`/proc/${pid}/${name}`, "utf8")).join(),
  );
  const [ours, theirs] = [true, false].map((isOurs) =>
    shown.filter((text) => text.includes("-protocol_whitelist") === isOurs),
  );
  expect([ours, theirs].map((texts) => texts.filter((text) => text.includes("s3cret")).length)).toEqual([0, 3]);
  expect(ours.length).toBe(4);
});

test("an SRT caller's stream ID is on the wire as libsrt would have put it", async (context) => {
  need(context, "ffmpeg");
  const streamId = "#!::r=hall,m=request,u=é";
  const listener = createSocket("udp4").bind(0, "127.0.0.1");
  await once(listener, "listening");
  onTestFinished(() => void listener.close());
  const conclusions = new Map();
  listener.on("message", (handshake, { port }) => {
    if (handshake.readInt32BE(36) === -1)
      return conclusions.set(port, [handshake.subarray(16, 24), handshake.subarray(64)]);
    // The answer to an induction names the caller's socket, version 5, and SRT's magic number.
    handshake.copy(handshake, 12, 40, 44);
    handshake.set([0, 0, 0, 5, 0, 0, 0x4a, 0x17], 16);
    listener.send(handshake, port, "127.0.0.1");
  });
  const url = `srt://127.0.0.1:${listener.address().port}`;
  await attempt("ffmpeg", ["-srt_streamid", streamId, "-connect_timeout", "1000", "-i", url]);
  ingest(`${url}?streamid=${streamId}`);
  await until("both callers", () => conclusions.size >= 2);
  const [libsrt, ours] = conclusions.values();
  expect(ours).toEqual(libsrt);
});

test("0.0.0.0 hears IPv6 and IPv4 over UDP, SRT and RTMP", async (context) => {
  need(context, "ffmpeg");
  if (
    !Object.values(networkInterfaces())
      .flat()
      .some(({ address }) => address === "::1")
  )
    unavailable(context, "needs IPv6 on loopback");
  const tryOut = async ([scheme, format, silence], host) => {
    const port = await reservePort();
    const input = ingest(`${scheme}://0.0.0.0:${port}`);
    await input.says(silence);
    const publisher = await publish("-f", format, `${scheme}://${host}:${port}${scheme === "rtmp" ? "/live/any" : ""}`);
    expect((await input.receive(20_000))[0]).toBe(0x47);
    await publisher.stop();
  };
  const protocols = [
    ["udp", "mpegts", "nothing arrives"],
    ["srt", "mpegts", "no SRT publisher"],
    ["rtmp", "flv", "no RTMP publisher"],
  ];
  for (const host of ["[::1]", "127.0.0.1"]) await Promise.all(protocols.map((protocol) => tryOut(protocol, host)));
});

test("a group that names its sender is joined for that sender alone", async (context) => {
  need(context, "unshare", "ip");
  const heard = await runIsolated(new URL("source-specific.ts", import.meta.url), [
    "udp://127.0.0.5@232.1.1.1:5000",
    "rtp://232.1.1.2:5000?sources=127.0.0.9,127.0.0.6",
    "udp://232.1.1.3:5000",
  ]);
  expect(heard).toEqual([
    { senders: ["127.0.0.5"] },
    { senders: ["127.0.0.6"] },
    { senders: ["127.0.0.4"], flaw: expect.stringMatching(/keeps to 127.0.0.4:\d+ and ignores 127.0.0.[56]/) },
  ]);
});

test.for([
  ["ffmpeg version 4.4.2-0ubuntu0.22.04.1 Copyright", "too old (version 4.4.2). Install ffmpeg 5 or later"],
  ["ffmpeg version N-102000-g0123abc\nlibavformat    58. 78.100 / 58. 78.100", "too old. Install"],
  ["ffmpeg version 2026-01-05-git-0123abc\nlibavformat    62.  8.100 / 62.  8.100", "no RTSP publisher"],
])("an ffmpeg that says %j gives the status %j", async ([banner, status]) => {
  const fake = scratchFile("ffmpeg", `#!/bin/sh\necho '${banner}'\n`);
  chmodSync(fake, 0o755);
  vi.stubEnv("PATH", dirname(fake));
  onTestFinished(() => vi.unstubAllEnvs());
  const port = await reservePort();
  const input = ingest(`rtsp://127.0.0.1:${port}?listen=1`);
  await input.says(status);
  const isOpen = () => once(connect(port, "127.0.0.1").end(), "connect").then(Boolean, () => false);
  expect(await isOpen()).toBe(!status.includes("too old"));
});
