import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { runChannel, watch } from "../support/fixtures.ts";
import { CLI, manifest } from "../support/local-channel.ts";
import { reservePort } from "../support/ports.ts";
import { scratchFile } from "../support/scratch.ts";
import { ifUnreachable, until } from "../support/until.ts";

const SOURCE = { url: "sample:", bitrate: "420k" };

test("under halocast run, the link has the Service's port, takes edits, and outlives a portal", async () => {
  const port = await reservePort();
  const link = `http://127.0.0.1:${port}`;
  const channel = runChannel({ source: SOURCE, portal: { service: { port } } });
  await channel.until("both portals", () => channel.status.portal.readyReplicas === 2);
  expect(channel.status.portal.url).toBe(`${link}/`);
  await watch([{ http: link }])[0].receive(20_000);

  const [first, second] = channel.role("portal");
  const choice = async () => (await fetch(`${link}/choice`).catch(ifUnreachable))?.json();
  channel.edit({ portal: { title: "Town hall", sites: [{ zone: "leeds", networks: ["127.0.0.0/8"] }] } });
  await channel.says("(leeds)", "ZonesWithoutEdge");
  await until("the title", async () => (await choice()).title === "Town hall");
  expect(channel.role("portal")).toEqual([first, second]);

  process.kill(first.pid, "SIGSTOP");
  await channel.says(`The stream does not reach 1 portal (${first.name})`);
  process.kill(first.pid, "SIGKILL");
  await channel.successorOf(first);
  channel.edit({ portal: { replicas: 1 } });
  await channel.until("one portal", () => channel.role("portal").length === 1);
  await watch([{ http: link }])[0].receive(20_000);
});

test("halocast run prints one link, which is a portal's own if the chosen port is taken", async () => {
  const other = createServer().listen(0, "127.0.0.1");
  await once(other, "listening");
  onTestFinished(() => other.close());
  const { port } = other.address();
  const file = scratchFile("channel.yaml", manifest({ source: SOURCE, portal: { replicas: 1, service: { port } } }));
  const child = spawn(process.execPath, [CLI, "run", "-f", file]);
  const closed = once(child, "close");
  onTestFinished(() => (child.kill(), closed));
  let printed = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (printed += text));
  const hasStarted = () => printed.includes("test-edge-0 is ready") && printed.includes("--verbose");
  await until("the edge and the link", hasStarted, { explain: () => printed });

  const links = printed.match(/http:\S+/g);
  expect(links).toHaveLength(1);
  expect(await (await fetch(`${links[0]}choice`)).json()).toMatchObject({ title: "test" });
  expect(printed.match(/The link cannot have port \d+/g)).toEqual([`The link cannot have port ${port}`]);
});
