import fc from "fast-check";
import { expect, test } from "vitest";
import { InputError } from "../input-error.ts";
import { parseSourceUrl, SourceUrlError } from "../source-url.ts";
import { checksKey, ffmpegArguments } from "./arguments.ts";

const argumentsFor = (url, credentials = {}, port) => ffmpegArguments(parseSourceUrl(url), credentials, port);
const valueOf = (args, option) => args[args.indexOf(option) + 1];

test("an SRT URL sets only the options that are known, and its stream ID may begin with a hash", () => {
  const args = argumentsFor("srt://gate.example:9000?streamid=#!::r=a+b,m=request&latency=200000&y=1&f=concat");
  expect(["-i", "-srt_streamid", "-latency", "-f"].map((option) => valueOf(args, option))).toEqual([
    "srt://gate.example:9000",
    "#!::r=a+b,m=request",
    "200000",
    "data",
  ]);
  expect(args.join(" ")).not.toMatch(/concat|-y/);
  expect(() => argumentsFor("srt://:9000?passphrase=short")).toThrow("the SRT passphrase must be 10 to 64");
});

test("the Secret's credentials take the place of the URL's", () => {
  const rtsp = argumentsFor("rtsp://old:old@camera.example/main?ch=1", { username: "me", password: "p@ss /" });
  expect(valueOf(rtsp, "-i")).toBe("rtsp://me:p%40ss%20%2F@camera.example:554/main?ch=1");
  expect(valueOf(argumentsFor("rtmp://0.0.0.0/live/", { streamKey: "k" }, 40_000), "-i")).toBe(
    "rtmp://127.0.0.1:40000/live/k",
  );
  expect(valueOf(argumentsFor("srt://:9000", { passphrase: "from the Secret" }, 1), "-passphrase")).toBe(
    "from the Secret",
  );
});

test("a key is checked if there is one", () => {
  const urls = [
    "rtmp://0.0.0.0",
    "rtmp://0.0.0.0/live",
    "rtmp://0.0.0.0/live/key",
    "rtsp://0.0.0.0/",
    "rtsp://0.0.0.0/key",
  ];
  expect(urls.map((url) => checksKey(parseSourceUrl(url), {}))).toEqual([false, false, true, false, true]);
});

test("no URL adds an option, an input or an output", () => {
  const nasty = fc.constantFrom(
    " -i ",
    " -y /tmp/out",
    "-f",
    "|",
    "$(id)",
    "`id`",
    ";",
    "\n",
    "\0",
    "'",
    '"',
    "%20-y",
    "?",
    "&",
    "#",
    "@",
    "/",
    ",",
    " live=1",
    "streamid=",
    "../",
  );
  const text = fc.array(fc.oneof(nasty, fc.string({ maxLength: 3 })), { maxLength: 6 }).map((parts) => parts.join(""));
  let accepted = 0;
  fc.assert(
    fc.property(fc.constantFrom("srt", "rtmp", "rtsp"), text, text, fc.boolean(), (kind, user, rest, listens) => {
      const port = listens ? 40_000 : undefined;
      let args;
      try {
        args = argumentsFor(`${kind}://${user && `${user}@`}host.example:1000/${rest}`, {}, port);
      } catch (error) {
        return void expect(error instanceof SourceUrlError || error instanceof InputError).toBe(true);
      }
      accepted++;
      const rested = args.includes("-srt_streamid") ? args.toSpliced(args.indexOf("-srt_streamid"), 2) : args;
      const input = rested.indexOf("-i") + 1;
      expect(rested[input]).toMatch(new RegExp(`^${kind}://[\\x21-\\x7e]+$`));
      expect(rested.with(input, "")).toEqual(argumentsFor(`${kind}://host.example:1000`, {}, port).with(input, ""));
    }),
    { seed: 1, numRuns: 2000 },
  );
  expect(accepted).toBeGreaterThan(500);
});
