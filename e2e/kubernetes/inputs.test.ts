import { expect, onTestFinished, test } from "vitest";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { compare } from "../support/compare.ts";
import { clip, send } from "../support/encoder.ts";
import { watch } from "../support/fixtures.ts";
import { decode, playlistOf } from "../support/playback.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { ClusterChannel, forward, isReady } from "./support/cluster-channel.ts";
import { apply, get, kubectl, NAMESPACE, scriptPod, tryKubectl } from "./support/kubectl.ts";

const LOOPED = Buffer.concat(Array(20).fill(SAMPLE));

async function expectExact(viewers) {
  await Promise.all(viewers.map((viewer) => viewer.receive(150_000)));
  expect(viewers.map((viewer) => compare(viewer.bytes, LOOPED))).toEqual(viewers.map(() => "exact"));
}

test("an encoder reaches a udp: source through its Service, and a new source pod is followed", async () => {
  const channel = await new ClusterChannel("udp").apply({
    source: {
      url: "udp://0.0.0.0:5000",
      service: { type: "NodePort", port: 6000, annotations: { "example.com/a": "b" } },
    },
    edge: { replicas: 2 },
  });
  const idle = await channel.until("no input", ({ Ready, edges }) => Ready.reason === "InputMissing" && edges === 2);
  expect(idle.Reconciling.status).toBe("True");
  const guards = () => kubectl("get", "pdb", "--selector", channel.selector, "-o", "name");
  expect(await guards()).toBe("");
  const service = await get("service", "udp-ingest");
  expect(service.metadata.annotations).toEqual({ "example.com/a": "b" });

  const [{ status }] = await channel.pods("source");
  const script = `
    const clip = require("fs").readFileSync("/app/dist/sidecar/media/ingest/sample.mpegts");
    const socket = require("dgram").createSocket("udp4").on("error", () => {});
    let offset = 0;
    socket.connect(${service.spec.ports[0].nodePort}, "${status.hostIP}", () => setInterval(() => {
      socket.send(clip.subarray(offset, offset + 1316));
      offset = offset + 1316 < clip.length ? offset + 1316 : 0;
    }, 28));`;
  await apply({ apiVersion: "v1", kind: "Pod", metadata: { name: "encoder" }, spec: scriptPod(script) });
  onTestFinished(() => kubectl("delete", "pod", "encoder", "--wait=false"));

  await channel.until("the input");
  await until("the live source's guard", guards, { everyMs: 500 });
  const { name } = (await channel.activeSource()).metadata;
  const eviction = JSON.stringify({ apiVersion: "policy/v1", kind: "Eviction", metadata: { name } });
  const evict = ["create", "--raw", `/api/v1/namespaces/${NAMESPACE}/pods/${name}/eviction?dryRun=All`, "-f", "-"];
  // Until its controller has seen the budget, the API server asks kubectl to wait and retry.
  await until("the budget", async () => (await get("pdb", "udp-source")).status.currentHealthy === 1);
  expect(await tryKubectl(evict, eviction)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("disruption budget"),
  });
  const edges = await channel.edges();
  await expectExact(watch(edges));

  const lastSegmentOf = async ({ http }) => (await playlistOf(http)).segments.at(-1);
  const { timeline } = await until("a segment", () => lastSegmentOf(edges[0]));
  await kubectl("delete", "pod", name);
  for (const edge of edges)
    await until("a discontinuity", async () => (await lastSegmentOf(edge))?.timeline > timeline);
  await expectExact(watch(edges));
});

test("the image's ffmpeg takes RTMP with the key in a Secret, SRT through the Service as its backup, and RTSP", async (context) => {
  need(context, "ffmpeg");
  const backup = { url: "srt://0.0.0.0:9000" };
  const source = { url: "rtmp://0.0.0.0/live", secretName: "obs", backup, bitrate: "1M", upload: "3M" };
  await apply({ apiVersion: "v1", kind: "Secret", metadata: { name: "obs" }, stringData: { streamKey: "s3cret" } });
  const channel = await new ClusterChannel("obs").apply({ source, edge: { replicas: 1 } });
  await channel.until("a wait for the encoder", ({ Ready }) => /TCP port 1935.*UDP port 9000/.test(Ready.message));
  await channel.until("the edge", ({ edges }) => edges === 1);
  const [edge] = await channel.edges();
  const publishAs = async (...outputArguments) => {
    const address = (await forward(await channel.activeSource(), "ingest")).http.replace("http://", "");
    const publisher = send(
      await clip(),
      "-v",
      "quiet",
      ...outputArguments.map((one) => one.replace("ADDRESS", address)),
    );
    onTestFinished(publisher.stop);
    await channel.until(
      "the first input",
      ({ Ready, InputDegraded }) => Ready.status === "True" && InputDegraded?.reason !== "OnBackup",
    );
    expect(await decode(`${edge.http}/live.ts`, 50)).toEqual({ code: 0, errors: "", frames: 50 });
    return publisher;
  };
  const publisher = await publishAs("-f", "flv", "rtmp://ADDRESS/live/s3cret");

  const script = `
    const clip = require("fs").readFileSync("/app/dist/sidecar/media/ingest/sample.mpegts");
    const output = "-map 0 -c copy -f data -flush_packets 1 srt://obs-ingest:9000";
    const { stdin } = require("child_process").spawn("ffmpeg", ("-f data -i pipe:0 " + output).split(" ")).on("exit", process.exit);
    let at = 0;
    setInterval(() => {
      stdin.write(clip.subarray(at, at + 1316));
      at = at + 1316 < clip.length ? at + 1316 : 0;
    }, 25);`;
  await apply({ apiVersion: "v1", kind: "Pod", metadata: { name: "srt-encoder" }, spec: scriptPod(script) });
  onTestFinished(() => kubectl("delete", "pod", "srt-encoder", "--wait=false"));
  await channel.until("the backup to be ready", (status) => isReady(status) && !status.InputDegraded);
  await publisher.stop();
  await channel.until("the backup", ({ InputDegraded }) => InputDegraded?.reason === "OnBackup");
  await watch([edge])[0].receive(100_000);
  const log = await kubectl("logs", "deployment/obs-source");
  expect([log.includes("the input is up"), log.includes("s3cret")]).toEqual([true, false]);

  await channel.patch({ source: { url: "rtsp://0.0.0.0:8554", secretName: null, backup: null } });
  await channel.until("the new source", ({ Ready }) => Ready.message.includes("RTSP"));
  await publishAs("-f", "rtsp", "-rtsp_transport", "tcp", "rtsp://ADDRESS/any");
});
