import { expect, test } from "vitest";
import { fieldName } from "../yaml/quoting.ts";
import { checkChannel, checkStoredAs } from "./check.ts";
import { inputProblems } from "./input-problems.ts";
import { KINDS } from "./resources.ts";

const object = (source) => ({ metadata: { name: "test" }, spec: { source } });
const problemsOf = (source) =>
  inputProblems(checkStoredAs(KINDS.StreamChannel, object(source)).value).map(
    ({ path, message }) => `${fieldName(path)} ${message}`,
  );

test.each([
  ...["1234#ab", "1234/ab", "1234?ab", "#ab", "/ab", "a@b/cd"].flatMap((password) =>
    [
      "rtsp://admin:PASSWORD@10.0.0.7:554/stream",
      "rtmp://admin:PASSWORD@server/live/key",
      "https://admin:PASSWORD@cdn.example/a.m3u8",
    ].map((url) => [url.replace("PASSWORD", password), "percent escapes"]),
  ),
  ["rtsps://first.last:12/ab@[2001:db8::7]", "percent escapes"],
  ["rtsp://first.last:1234/ab@camera", "percent escapes"],
  ["rtsp://admin:ab@cd.ef/gh@camera/stream", "percent escapes"],
  ["srt://10.0.0.1:9000?mode=listner", "neither caller nor listener"],
  ["srt://:9000?passphrase=1234", "passphrase must be 10 to 64"],
  ["srt://gate.example:9000?latency=120ms", "latency must be a number of microseconds"],
  ["srt://gate.example:9000?pbkeylen=128", "pbkeylen must be 16, 24 or 32"],
  ["srt://gate.example:9000?mode=rendezvous", "rendezvous"],
  ["srt://239.1.1.1:9000", "multicast group"],
  ["rtmps://0.0.0.0:1936/live/key", "tls.crt and tls.key"],
  ["rtmp://0.0.0.0/live/ab#1234", "has a # in its key"],
  ["http://origin.example:0/live.ts", "port 0"],
  ["udp://encoder.example@232.1.1.1:5000", "not the IPv4 address of a sender"],
  ["udp://[ff3e::1]:5000?sources=10.0.0.5", "not the IPv6 address of a sender"],
  ["udp://239.1.1.1:5000?localaddr=::1", "localaddr that is not an IPv4 address"],
  ["file:///media/", "name of a file"],
])("%s is a problem for validate, though a stored channel with it is still run", (url, cause) => {
  expect(problemsOf({ url })).toEqual([expect.stringMatching(new RegExp(`^spec.source.url .*${cause}`))]);
  expect(problemsOf({ url })[0]).not.toContain("1234");
});

test.each([
  "rtsp://admin:1234%2Fab@10.0.0.7/stream",
  "rtsp://admin:p@ss@10.0.0.7/stream",
  "rtsp://mediamtx:8554/door@lobby",
  "rtmp://server.example:1935/live/event_1@123456",
  "https://cdn.example/i/event_1@123456/master.m3u8",
  "http://origin:8080/i/event_1@123456/master.m3u8",
  "http://origin:8081/slate@2x.ts",
  "http://origin:8081/live/ch1@main/index.m3u8",
  "http://minio:9000/videos/team@corp.example/a.mp4",
  "http://origin:8080/live.m3u8?user=name@example.com",
  "srt://gate.example:9000?streamid=#!::u=name@example.com",
  "udp://10.0.0.5@232.1.1.1:5000",
  "rtmps://server.example/live/key",
])("%s is no problem", (url) => {
  expect(problemsOf({ url })).toEqual([]);
});

test("a password that makes a URL invalid gets the same remedy", () => {
  const { problems } = checkChannel({
    apiVersion: "halocast.io/v1alpha1",
    kind: "StreamChannel",
    ...object({ url: "rtsp://admin:se/cret@10.0.0.7/" }),
  });
  expect(problems.map(({ message }) => message)).toEqual([expect.stringContaining("percent escapes")]);
});

test.each([
  ["udp://0.0.0.0:5000", "srt://127.0.0.1:5000?mode=listener", true],
  ["rtmp://0.0.0.0/live/a", "rtmp://0.0.0.0/live/b", true],
  ["udp://0.0.0.0:5000", "rtmp://0.0.0.0:5000", false],
  ["udp://239.1.1.1:5000", "udp://239.1.1.2:5000", false],
  ["udp://10.0.0.5@232.1.1.1:5000", "udp://10.0.0.6@232.1.1.1:5000", false],
])("%s and its backup %s want one port: %s", (url, backup, clash) => {
  expect(problemsOf({ url, backup: { url: backup } })).toEqual(
    clash ? [expect.stringMatching(/^spec.source.backup.url listens on/)] : [],
  );
});
