import { expect, test } from "vitest";
import { isolationAdvice, outsideStatus } from "./outside.ts";

const SHOPS = {
  public: 0,
  cone: 0,
  symmetric: 300,
  lans: 300,
  isolatedLans: 300,
  untriedPrivateLans: 300,
  firstExpiryMs: 0,
};

test("the advice says that peers cannot help, and puts first what the sites already have", () => {
  expect(isolationAdvice({ ...SHOPS, untriedIpv6Lans: 280 }, true)).toBe(
    "Peers cannot help 300 of 300 sites: no other private site can link to them, so each takes its own copy from the cloud. " +
      "To change that, list their IPv6 prefixes in spec.outside.networks (280 of them have IPv6 that was not tried), " +
      "list the addresses of a WAN or VPN between the sites in spec.outside.networks, start the edges with --port-mapping, " +
      "forward each edge's --grpc-port on its router or add a public edge with a large upload.",
  );
  expect(isolationAdvice({ ...SHOPS, untriedPrivateLans: 0 }, true)).not.toContain("spec.outside.networks");
  expect(isolationAdvice({ ...SHOPS, public: 1 }, true)).toContain("what the public edges cannot");
});

test("there is no advice for one site, for sites that can link, or while public edges feed the rest", () => {
  const cases = [{ lans: 1, isolatedLans: 1 }, { isolatedLans: 0 }, { public: 3 }];
  expect(cases.map((counts) => isolationAdvice({ ...SHOPS, ...counts }, false))).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
});

test("the advice names the sites that cannot dial the public edges", () => {
  const adviceOf = (counts) => outsideStatus({ ...SHOPS, lans: 300, ...counts }, false).advice;
  expect(adviceOf({ public: 2, confinedLans: 40 })).toMatch(/^Public edges cannot feed 40 of 300 sites.*--grpc-port/);
  expect(adviceOf({ public: 2 })).toBeUndefined();
});
