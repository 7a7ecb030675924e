import { expect, test } from "vitest";
import { proxyFromEnvironment } from "./proxy.ts";

const proxyFor = (url, environment) => proxyFromEnvironment(new URL(url), environment)?.href;

test.each([
  ["https://api.corp.example", "", false],
  ["https://api.corp.example", "*", true],
  ["https://api.corp.example", "other.example, CORP.example", true],
  ["https://corp.example", "corp.example", true],
  ["https://corp.example", ".corp.example", false],
  ["https://api.corp.example", "*.corp.example", true],
  ["https://notcorp.example", "corp.example", false],
  ["https://corp.example", "corp.example:443", true],
  ["https://corp.example:6443", "corp.example:443", false],
  ["https://10.1.2.3:6443", "10.0.0.0/8", true],
  ["https://11.1.2.3:6443", "10.0.0.0/8,11.0.0.0/99,.3,fd00::/8", false],
  ["https://10.1.2.3:6443", "10.1.2.3:6443", true],
  ["https://[fd00::1]:6443", "fd00::/8", true],
  ["https://[fd00::1]:6443", "fd00:0::1", true],
  ["https://[fd00::1]:6443", "[fd00::1]:443", false],
  ["https://localhost:6443", "", true],
  ["https://127.0.0.2:6443", "", true],
  ["https://[::1]:6443", "", true],
])("%s with NO_PROXY=%s is reached directly: %s", (url, NO_PROXY, isDirect) => {
  expect(proxyFor(url, { HTTPS_PROXY: "proxy:3128", NO_PROXY })).toBe(isDirect ? undefined : "http://proxy:3128/");
});

test("each scheme has its own variable, upper case comes first, and ALL_PROXY is not read", () => {
  const environment = { HTTPS_PROXY: "http://a", https_proxy: "http://b", http_proxy: "http://c" };
  expect(["https://k", "http://k"].map((url) => proxyFor(url, environment))).toEqual(["http://a/", "http://c/"]);
  expect(proxyFor("https://k", { HTTP_PROXY: "http://a", ALL_PROXY: "http://b" })).toBeUndefined();
});

test("a proxy that cannot be used is refused by its variable's name, without its password", () => {
  expect(() => proxyFor("https://k", { HTTPS_PROXY: "ftp://me:hunter2@a" })).toThrow(
    /^HTTPS_PROXY is not the URL of a proxy. Begin it with http:\/\/, https:\/\/ or socks5:\/\/$/,
  );
});
