import { test } from "vitest";
import { stringify } from "yaml";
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

test("a pool's shop is listed, is lost, and comes back after its invitation's expiry", async () => {
  const spec = { replicas: 0, outside: { registrar: { host: "127.0.0.1", port: await reservePort() } } };
  const pool = { apiVersion: "halocast.io/v1alpha1", kind: "EdgePool", metadata: { name: "shops" }, spec };
  const news = manifest({ source: { url: "sample:" }, edge: { pool: "shops" } }, "news");
  await followShop(`${stringify(pool)}---\n${news}`, "shops");
});
