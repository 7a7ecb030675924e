import { rmSync, writeFileSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { expect, onTestFinished, test, vi } from "vitest";
import { scratchFolder } from "../../../e2e/support/scratch.ts";
import { Origin } from "../../media/testing/origin.ts";
import { StoreError } from "../store/space.ts";
import { bytesOf, digestsOf, hexOf, sendPages } from "../store/testing/fixtures.ts";
import { READ_AHEAD } from "./read-ahead.ts";
import { soon, spooling } from "./testing/spooling.ts";

const FILM = bytesOf(1, 300_000);
const OTHER = bytesOf(2, 300_000);
const WHOLE = digestsOf({ "film.mp4": FILM });
const HALF = 150_000;

/** An origin of /film.mp4. Each GET takes the next of the answers, and the last is repeated. */
async function scripted(answers, head = (response) => response.end()) {
  const origin = await Origin.start(onTestFinished);
  const gets = [];
  origin.intercept = ({ headers }, response) => {
    if (response.req.method === "HEAD") head(response);
    else answers[Math.min(gets.push(headers), answers.length) - 1](response, headers);
    return true;
  };
  return { gets, files: [{ url: origin.url("/film.mp4") }] };
}

const sized = (bytes, headers) => ({ "content-length": bytes.length, ...headers });
const whole = (bytes, headers) => (response) => response.writeHead(200, sized(bytes, headers)).end(bytes);
const cut = (bytes, headers) => (response) =>
  response.writeHead(200, headers).write(bytes.subarray(0, HALF), () => response.socket.end());
const rest = (bytes, etag) => (response, headers) => {
  const start = Number(/\d+/.exec(headers.range));
  response.writeHead(206, { etag, "content-range": `bytes ${start}-${bytes.length - 1}/${bytes.length}` });
  response.end(bytes.subarray(start));
};
/** Ends the body by closing the connection, as HTTP/1.0 does. */
const unframed = (bytes) => (response) =>
  response.socket.end(Buffer.concat([Buffer.from("HTTP/1.0 200 OK\r\n\r\n"), bytes]));
const status = (code) => (response) => response.writeHead(code).end();
const [A, B] = [{ etag: '"a"' }, { etag: '"b"' }];
const GZIP = { "content-encoding": "gzip" };

test.each([
  ["a plain answer", [whole(FILM, A)], 1],
  ["a chunked answer", [(response) => response.write(FILM) + response.end()], 1],
  ["gzip", [whole(gzipSync(FILM), GZIP)], 1],
  ["Brotli", [whole(brotliCompressSync(FILM, { params: { 1: 0 } }), { "content-encoding": "br" })], 1],
  ["503 and 429", [status(503), status(429), whole(FILM)], 3],
  ["a cut, with no validator", [cut(FILM, sized(FILM)), whole(FILM)], 2],
  ["a cut in a chunked answer", [cut(FILM), whole(FILM)], 2],
  ["a cut, with no ranges", [cut(FILM, sized(FILM, A)), whole(FILM, A)], 2],
  ["a cut, and another ETag for the same bytes", [cut(FILM, sized(FILM, A)), whole(FILM, B)], 2],
  ["gzip that ends early", [whole(gzipSync(FILM).subarray(0, HALF), GZIP), whole(gzipSync(FILM), GZIP)], 2],
  ["an unframed answer, which is confirmed", [unframed(FILM)], 2],
  ["an unframed answer that is cut", [unframed(FILM.subarray(0, HALF)), unframed(FILM)], 3],
])("a file comes whole through %s", async (_name, answers, requests) => {
  const { files, gets } = await scripted(answers);
  expect(await (await spooling(files)).done()).toEqual(WHOLE);
  expect(gets).toHaveLength(requests);
});

test("a cut answer is resumed by Range and If-Range, and the failure shows meanwhile", async () => {
  let isUp = false;
  const later = (...given) => (isUp ? rest(FILM, A.etag) : status(502))(...given);
  const { files, gets } = await scripted([cut(FILM, sized(FILM, A)), later]);
  const { spooler, done } = await spooling(files);
  await soon(() =>
    expect(spooler.problem).toMatch(/^Cannot read "film.mp4": 127.0.0.1:\d+ answered 502 Bad Gateway.$/),
  );
  expect([spooler.failure, spooler.expectedBytes]).toEqual([undefined, FILM.length]);
  const readBefore = spooler.readBytes;
  isUp = true;
  expect(await done()).toEqual(WHOLE);
  expect(gets.at(-1)).toMatchObject({ range: `bytes=${readBefore}-`, "if-range": A.etag });
  expect(spooler.problem).toBeUndefined();
});

test.each([
  ["between two answers", [cut(FILM, sized(FILM, A)), whole(OTHER, B)]],
  ["with no validator", [cut(FILM, sized(FILM)), whole(OTHER)]],
  ["on a server that ignores If-Range", [cut(FILM, sized(FILM, A)), rest(OTHER, B.etag), whole(OTHER, B)]],
  ["in its size", [cut(FILM, sized(FILM)), whole(Buffer.concat([FILM, OTHER]))]],
  ["under one answer", [whole(Buffer.concat([FILM.subarray(0, HALF), OTHER.subarray(HALF)]), A), whole(OTHER, B)]],
])("a file that changes %s fails the version", async (_name, answers) => {
  const { files } = await scripted(answers, (response) => response.writeHead(200, B).end());
  const run = await spooling(files);
  expect(await run.signedFailure()).toContain('"film.mp4" changed at its origin while it was read');
  expect(await run.released()).toEqual({});
});

test("a wrong sha256 releases nothing, and a right one spares an unframed answer its second read", async () => {
  const { files, gets } = await scripted([unframed(FILM)]);
  expect(await (await spooling([{ ...files[0], sha256: hexOf(FILM).toUpperCase() }])).done()).toEqual(WHOLE);
  expect(gets).toHaveLength(1);
  const wrong = await spooling([
    { ...files[0], path: "good" },
    { ...files[0], sha256: hexOf(OTHER) },
  ]);
  expect(await wrong.signedFailure()).toContain(`has the SHA-256 ${hexOf(FILM)}`);
  expect(await wrong.released()).toEqual({});
});

test("a file that is named .gz stays compressed, whatever its header says", async () => {
  const { files } = await scripted([whole(gzipSync(FILM), GZIP)]);
  const run = await spooling([{ ...files[0], path: "a.tar.gz" }]);
  expect(await run.done()).toEqual(digestsOf({ "a.tar.gz": gzipSync(FILM) }));
});

test("sizes and a missing file show while the first file is read, and mending it needs no new version", async () => {
  const origin = await Origin.start(onTestFinished);
  let finish;
  origin.files.set("/signed", OTHER);
  origin.intercept = ({ path }, response) => {
    if (path === "/signed") return response.req.method === "HEAD" && response.writeHead(403).end();
    if (path === "/late") return origin.isMended && response.writeHead(200, sized("late")).end("late");
    response.writeHead(200, sized(FILM)).write(FILM.subarray(0, HALF));
    return (finish = () => response.end(FILM.subarray(HALF)));
  };
  const run = await spooling(["/film.mp4", "/signed", "/late?token=hidden"].map((path) => ({ url: origin.url(path) })));
  expect(await run.failure()).toBe(`Cannot read "late": ${origin.host} answered 404 Not Found.`);
  origin.isMended = true;
  await soon(() => expect([run.spooler.expectedBytes, run.spooler.failure]).toEqual([600_004, undefined]));
  finish();
  expect(await run.done()).toEqual(digestsOf({ "film.mp4": FILM, signed: OTHER, late: "late" }));
  expect(origin.count("/film.mp4")).toBe(1);
});

test("a new value in the Secret mends a refusal, and a redirect to another host does not get it", async () => {
  const [origin, cdn] = [await Origin.start(onTestFinished), await Origin.start(onTestFinished)];
  cdn.files.set("/film.mp4", FILM);
  origin.intercept = ({ headers }, response) =>
    response.writeHead(headers["x-key"] === "right" ? 302 : 403, { location: cdn.url("/film.mp4") }).end();
  const secretFolder = scratchFolder();
  writeFileSync(join(secretFolder, "headers"), "X-Key: wrong\n");
  const run = await spooling([{ url: origin.url("/film.mp4") }], { secretFolder });
  expect(await run.failure()).toMatch(/answered 403 Forbidden. Check the token, or the credentials in the Secret.$/);
  writeFileSync(join(secretFolder, "headers"), "X-Key: right\n");
  expect(await run.done()).toEqual(WHOLE);
  expect([run.spooler.failure, cdn.requests[0].headers["x-key"]]).toEqual([undefined, undefined]);
});

test("small files are read side by side, each once", async () => {
  const origin = await Origin.start(onTestFinished);
  const names = Array.from({ length: 60 }, (_, index) => `${index}`);
  const waiting = [];
  let gets = 0;
  origin.intercept = ({ path }, response) => {
    const answer = () => response.writeHead(200, sized(path)).end(path);
    if (response.req.method === "HEAD") return answer();
    gets++;
    // The first file waits for all sizes, and the second for a full window of requests.
    if (path === "/0") return soon(() => expect(origin.requests.length).toBe(60)).then(() => setTimeout(answer, 50));
    if (waiting.push(answer) === READ_AHEAD.files) for (const one of waiting) one();
    return waiting.length <= READ_AHEAD.files || answer();
  };
  const run = await spooling(names.map((name) => ({ url: origin.url(`/${name}`) })));
  expect(await run.done()).toEqual(digestsOf(Object.fromEntries(names.map((name) => [name, `/${name}`]))));
  expect(gets).toBe(60);
});

test("after a restart a whole spool needs no origin, and a lost one must get the same bytes", async () => {
  const answers = [whole(FILM)];
  const { files, gets } = await scripted(answers);
  const first = await spooling(files);
  await first.done();
  await first.stop();
  const { place } = first;
  const second = await spooling(files, { place });
  expect([await second.done(), second.spooler.expectedBytes, gets.length]).toEqual([WHOLE, FILM.length, 1]);
  await second.stop();
  const losePieces = () => {
    const spool = join(place.root, "spool");
    for (const path of readdirSync(spool, { recursive: true }).map((name) => join(spool, name)))
      if (statSync(path, { throwIfNoEntry: false })?.size === FILM.length) rmSync(path);
  };
  losePieces();
  const third = await spooling(files, { place });
  expect([await third.done(), gets.length]).toEqual([WHOLE, 2]);
  await third.stop();
  losePieces();
  answers[0] = whole(OTHER);
  expect(await (await spooling(files, { place })).failure()).toContain("changed at the origin since it was first read");
});

test("a source that has lost its spool reads nothing until it has the edges' pages", async () => {
  const { files, gets } = await scripted([whole(FILM), whole(OTHER)]);
  const first = await spooling(files);
  await first.done();
  const second = await spooling(files, { wasSent: true });
  await sendPages(first.store, second.store);
  expect(await second.failure()).toContain("changed at the origin since it was first read");
  expect([gets.length, second.store.has(0)]).toEqual([2, false]);
});

test("a full spool is named, and the read goes on when there is room", async () => {
  const { files } = await scripted([whole(FILM)]);
  const run = await spooling(files);
  const full = vi.spyOn(run.store, "writeAhead").mockRejectedValue(new StoreError("full", "No room."));
  expect(await run.failure()).toMatch(/^The source's spool is full. Set spec.source.spoolSize/);
  full.mockRestore();
  expect(await run.done()).toEqual(WHOLE);
});
