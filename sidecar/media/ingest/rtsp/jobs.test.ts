import fc from "fast-check";
import { expect, test } from "vitest";
import { InputError } from "../../../../common/source-url/input-error.ts";
import { parseSourceUrl, SourceUrlError } from "../../../../common/source-url/source-url.ts";
import { callingJob } from "./jobs.ts";

const jobFor = (url, credentials = {}) => callingJob(parseSourceUrl(url), credentials, "camera.example:554");

test("the Secret's credentials take the place of the URL's", () => {
  const { input } = jobFor("rtsp://old:old@camera.example/main?ch=1", { username: "me", password: "p@ss /" });
  expect(input).toMatch(/^file 'rtsp:\/\/me:p%40ss%20%2F@camera.example:554\/main\?ch=1'\n/);
});

test("no URL or Secret changes ffmpeg's arguments, or adds a line or a word to its script", () => {
  const nasty = fc.constantFrom(" -i ", "\n", "\r", "\0", "'", '"', "\\", "%0a", "?", "#", "@", "/", "' file 'x");
  const text = fc.array(fc.oneof(nasty, fc.string({ maxLength: 3 })), { maxLength: 6 }).map((parts) => parts.join(""));
  const plain = jobFor("rtsp://camera.example/");
  let accepted = 0;
  const property = fc.property(
    text,
    text,
    text,
    fc.option(text, { nil: undefined, freq: 2 }),
    (user, rest, password, streamKey) => {
      let job;
      try {
        job = jobFor(`rtsp://${user && `${user}@`}camera.example/${rest}`, { password, streamKey });
      } catch (error) {
        return void expect(error instanceof SourceUrlError || error instanceof InputError).toBe(true);
      }
      accepted++;
      const [file, ...options] = job.input.split("\n");
      expect(file.replaceAll(String.raw`'\''`, "")).toMatch(/^file 'rtsp:\/\/[\x21-\x26\x28-\x7e]+'$/);
      expect([job.args, options]).toEqual([plain.args, plain.input.split("\n").slice(1)]);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 2000 });
  expect(accepted).toBeGreaterThan(500);
});
