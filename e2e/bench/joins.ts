// What a join costs a real source, and what each peer costs it from then on. The edges are this process: they have real
// certificates, TLS and sessions, and take no blocks.
import { setTimeout as sleep } from "node:timers/promises";
import { Heartbeat, Join } from "../../proto/generated/halocast/v1/session.ts";
import { Authority, authorityHolder } from "../../common/identity/authority.ts";
import { Identity } from "../../common/identity/identity.ts";
import { readInvitation } from "../../common/identity/invitation.ts";
import { Renewal } from "../../sidecar/certificates/renewal.ts";
import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { dial, secure } from "../../common/grpc/dial.ts";
import { enrol } from "../../sidecar/grpc/enrolment.ts";
import { Authoriser } from "../../sidecar/grpc/authoriser.ts";
import { remoteRegistrar } from "../../sidecar/grpc/registrar-session.ts";
import { scrape, sum } from "../support/metrics.ts";
import { Pods } from "../support/pods.ts";
import { reservePort } from "../support/ports.ts";
import { until } from "../support/until.ts";
import { encoderFor } from "./one-edge.ts";
import { atMost, printRows } from "./targets.ts";
import { cpuSeconds, during, residentBytes, scoped, withRegistrar } from "./usage.ts";

/** As many as one address may bring at once. */
const CROWD = 240;
/** One process plays all edges. With more joins under way than this, it would be too slow for their time limits. */
const JOINING = 30;
/** The source, the store and the real edge are peers too. */
const EDGES = Number(process.env.EDGES ?? MAX_PEERS - 3);
/** That of a channel whose latency is 4 s or more. */
const HEARTBEAT_MS = 1000;
const BLANK = new Uint8Array();

/** Edges that get a certificate, join, and send heartbeats. */
class Crowd {
  joined = 0;
  failures = 0;
  /** If set, it certifies further edges in the source's place. One address may apply for only 64 certificates a second. */
  authority: Authority | undefined;
  readonly #authoriser = new Authoriser(() => undefined);
  readonly #stops: (() => void)[] = [];
  #count = 0;
  #isStopped = false;

  constructor(
    readonly registrar: string,
    readonly token: string,
    readonly root: string,
  ) {}

  async add(count: number): Promise<void> {
    for (const wanted = this.#count + count; this.joined < wanted;) {
      while (this.#count < Math.min(wanted, this.joined + JOINING)) this.#start(new Identity(this.root));
      const { joined } = this;
      await until("a join", () => this.joined !== joined, { everyMs: 5 });
    }
  }

  stop(): void {
    this.#isStopped = true;
    for (const stop of this.#stops) stop();
  }

  #start(identity: Identity): void {
    const { registrar, token: invitation } = this;
    const authoriser = this.#authoriser;
    const endpoint = {
      identity,
      authoriser,
      dial: async (address, peer, purpose, signal) =>
        secure(await dial(address, signal), {
          context: identity.context,
          purpose,
          check: authoriser.expecting(peer),
          signal,
        }),
    };
    const application = { invitation, name: `crowd-${this.#count++}`, publicKey: identity.publicDer, zone: "" };
    const subject = { ...authorityHolder(application.name, "source"), role: "edge", invitation: "edge", uploadBps: 0 };
    const obtain = async () =>
      this.authority?.issue(subject, identity.publicDer, Date.now() + 3_600_000) ??
      enrol(endpoint, registrar, { ...application, uploadBps: 0 });
    const renewal = new Renewal(identity, obtain, () => this.failures++);
    const open = remoteRegistrar({ endpoint, registrar, addressFor: () => "127.0.0.1:9", onDistrusted() {} });
    let session, timer;
    const beat = () =>
      session.send({ body: { $case: "heartbeat", value: { ...Heartbeat.decode(BLANK), sentAtMs: Date.now() } } });
    const join = () => {
      if (this.#isStopped) return;
      session = open({
        onMessage: ({ body }) => {
          if (body?.$case !== "welcome") return;
          this.joined++;
          timer = setInterval(beat, HEARTBEAT_MS);
        },
        onClosed: () => {
          if (timer) this.joined--;
          timer = void clearInterval(timer);
          this.failures++;
          setTimeout(join, 500);
        },
      });
      session.send({ body: { $case: "join", value: Join.decode(BLANK) } });
    };
    join();
    this.#stops.push(() => (renewal.stop(), clearInterval(timer), session.close("over")));
  }
}

await scoped(async (defer) => {
  const [pods, port] = [new Pods(), await reservePort()];
  defer(() => pods.stop());
  await pods.startSource(`udp://127.0.0.1:${port}`, { latencyMs: 4000, stripes: 0 });
  await pods.add("store");
  const edge = await pods.add("edge");
  const { pid, ports } = pods.source;
  const pids = withRegistrar(pid);
  const token = await pods.invite("edge");
  const crowd = new Crowd(`127.0.0.1:${ports.grpc}`, token, (await readInvitation(token)).root);
  defer(() => crowd.stop());

  // There is no input yet, so that all of the source's time is the crowd's. That includes its heartbeats meanwhile.
  const joinCostMs = async (): Promise<number> => {
    const before = cpuSeconds(...pids);
    await crowd.add(CROWD);
    return (1000 * (cpuSeconds(...pids) - before)) / CROWD;
  };
  const firstMs = await joinCostMs();
  // The source lets one address open 64 connections a second without a certificate.
  await sleep((1000 * CROWD) / 64);
  const secondMs = await joinCostMs();
  console.log(`\nMeasured: ${CROWD} edges get a certificate and join, ${JOINING} at a time`);
  printRows([
    ["CPU a join, new source, ms", firstMs],
    ["CPU a join, second crowd, ms", secondMs, atMost(5)],
  ]);

  const encoder = await encoderFor(port, 2e6);
  defer(() => encoder.stop());
  const usage = async () => {
    await sleep(2000);
    const { cpu, own, seconds } = await during(5000, () => ({ cpu: cpuSeconds(...pids), own: cpuSeconds(pid) }));
    const bytes = sum(pids.map(residentBytes));
    return { edges: crowd.joined, load: cpu / seconds, publisherLoad: own / seconds, bytes };
  };
  const few = await usage();
  crowd.authority = new Authority(await pods.authority());
  await crowd.add(EDGES - crowd.joined);
  const many = await usage();
  const each = (field: "load" | "bytes"): number => (many[field] - few[field]) / (many.edges - few.edges);
  const lost = (await scrape(edge.http)).sum("halocast_blocks_total", { outcome: "lost" });
  console.log(`\nMeasured: a source of 2 Mbit/s with ${many.edges} such edges, at a heartbeat a second`);
  printRows([
    ["failed tries and lost sessions", crowd.failures],
    ["blocks that a real edge lost", lost, atMost(0)],
    ["share of a core", many.load, atMost(0.8)],
    ["  of which the publisher's", many.publisherLoad],
    ["memory, MB", many.bytes / 1e6],
    ["CPU a heartbeat, µs", 1e6 * each("load")],
    ["memory an edge, KB", each("bytes") / 1000],
    ["edges that would fill a core", many.edges + (1 - many.load) / each("load")],
  ]);
});
