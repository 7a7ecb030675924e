import { AwsClient } from "aws4fetch";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { exchange } from "../../sidecar/bucket/request/http.ts";
import { operationOf, serve } from "../../sidecar/bucket/testing/mock-aws.ts";
import { reservePort } from "./ports.ts";
import { scratchFolder } from "./scratch.ts";
import { ifUnreachable, until } from "./until.ts";

export const S3_KEYS = { AWS_ACCESS_KEY_ID: "halocast", AWS_SECRET_ACCESS_KEY: "test/secret+key" };

/** Versity's S3 gateway on loopback, which checks every signature, with one bucket. It lasts for the current test. */
export async function startS3() {
  const [folder, port] = [scratchFolder(), await reservePort()];
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = S3_KEYS;
  const client = new AwsClient({ accessKeyId, secretAccessKey, service: "s3", region: "us-east-1", retries: 0 });
  const url = `http://127.0.0.1:${port}/video`;
  let server;
  const s3 = {
    url,
    folder,
    request: (path, init) => client.fetch(`${url}${path}`, init),
    keys: async () =>
      [...(await (await s3.request("?list-type=2")).text()).matchAll(/<Key>(.*?)</g)].map(([, key]) => key),
    start: async () => {
      const args = ["--port", `127.0.0.1:${port}`, "--access", accessKeyId, "--secret", secretAccessKey, "--quiet"];
      server = spawn("versitygw", [...args, "posix", folder], { stdio: ["ignore", "ignore", "inherit"] });
      await until("the S3 server", () => s3.request("", { method: "PUT" }).catch(ifUnreachable));
    },
    stop: async () => server.kill("SIGKILL") && once(server, "exit"),
  };
  onTestFinished(s3.stop);
  await s3.start();
  return s3;
}

/** A proxy in front of an S3 server. `fault` is given each request's operation, and may answer in the server's place. */
export async function faultyProxy(s3) {
  const { origin, pathname } = new URL(s3.url);
  const proxy = { fault: () => undefined };
  // The Host header is passed on as it is, because it is signed.
  const forward = ({ url, method, headers }, body) =>
    exchange(origin + url, { method, headers, body, timeoutMs: 60_000, maxBytes: Infinity }).then(
      (answer) => [answer.status, answer.body, answer.headers],
      () => "reset",
    );
  const root = await serve((request, body) => proxy.fault(operationOf(request)) || forward(request, body));
  return Object.assign(proxy, { url: root + pathname });
}
