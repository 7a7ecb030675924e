import { test } from "vitest";
import { followShop } from "../support/dark-shop.ts";
import { manifest } from "../support/local-channel.ts";
import { reservePort } from "../support/ports.ts";

test("a lone channel's shop is listed, is lost, and comes back after its invitation's expiry", async () => {
  const [registrar, cloud] = [
    { host: "127.0.0.1", port: await reservePort() },
    { host: "127.0.0.1", port: await reservePort() },
  ];
  await followShop(manifest({ source: { url: "sample:" }, outside: { registrar, cloud } }, "news"), "news");
});
