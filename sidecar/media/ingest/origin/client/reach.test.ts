import { expect, test } from "vitest";
import { addressRefusal, urlRefusal } from "./reach.ts";

const PLAYLIST = new URL("https://cdn.example/live/index.m3u8");
const refusal = (uri, scope = "public", from = PLAYLIST) => urlRefusal(new URL(uri, from), from, scope);

test.each([
  "file:///etc/passwd",
  "FILE:/etc/passwd",
  " file:secret",
  "data:video/mp2t,abc",
  "ftp://cdn.example/1.ts",
  "crypto+file:///key",
  "concat:1.ts|2.ts",
])("a remote playlist cannot name %s, whatever the origin", (uri) => {
  for (const scope of ["public", "private", "loopback"]) expect(refusal(uri, scope)).toMatch(/URL, which is never/);
});

test.each([
  "169.254.169.254",
  "169.254.0.1:8080",
  "user@169.254.169.254",
  "2852039166",
  "0xa9.0xfe.0xa9.0xfe",
  "0251.0376.0251.0376",
  "169.254.43518",
  "169.254.169.254.",
  "[fe80::1]",
  "[::ffff:169.254.169.254]",
  "[64:ff9b::169.254.169.254]",
  "[fd00:ec2::254]",
  "100.100.100.200",
])("nor the host %s", (host) => {
  for (const scope of ["public", "private", "loopback"]) expect(refusal(`//${host}/`, scope)).toMatch(/link-local/);
});

test("an origin may name its own kind of network and wider ones, and no narrower", () => {
  const allowed = (scope) =>
    ["127.0.0.1", "::1", "0.0.0.0", "10.1.2.3", "::ffff:192.168.0.1", "fd12::1", "192.0.2.1", "2001:db8::1"].filter(
      (address) => !addressRefusal(address, scope),
    );
  expect(allowed("public")).toEqual(["192.0.2.1", "2001:db8::1"]);
  expect(allowed("private")).toEqual(["10.1.2.3", "::ffff:192.168.0.1", "fd12::1", "192.0.2.1", "2001:db8::1"]);
  expect(allowed("loopback")).toHaveLength(8);
  expect(addressRefusal("fe80::1%eth0", "loopback")).toMatch(/link-local/);
});

test("ordinary URIs pass, and only a playlist on disk may name files", () => {
  expect(["1.ts", "../a/1.ts?x=1", "http://other.example/1.ts"].map((uri) => refusal(uri))).toEqual(Array(3).fill());
  expect(refusal("1.ts", "loopback", new URL("file:///media/index.m3u8"))).toBeUndefined();
});
