import { expect, test } from "vitest";
import { parseSourceUrl } from "./source-url.ts";
import { srtOptionsOf } from "./srt-options.ts";

const optionsOf = (url, credentials = {}) => srtOptionsOf(parseSourceUrl(url), credentials);

test("an SRT URL sets only the options that are known, and its stream ID may begin with a hash", () => {
  expect(optionsOf("srt://gate.example:9000?streamid=#!::r=a+b,m=request&latency=200000&y=1&f=concat")).toEqual({
    streamid: "#!::r=a+b,m=request",
    latency: "200000",
  });
  expect(() => optionsOf("srt://:9000?passphrase=short")).toThrow("the SRT passphrase must be 10 to 64");
});

test("the Secret's passphrase takes the place of the URL's", () => {
  const passphrase = "from the Secret";
  expect(optionsOf("srt://:9000?passphrase=short", { passphrase })).toEqual({ passphrase });
});
