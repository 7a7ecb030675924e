// What a join costs a real source, and what each peer costs it from then on. The edges are this process: they have real
// certificates, TLS and sessions, and take no blocks.
import { setTimeout as sleep } from "node:timers/promises";
import { Heartbeat, Join } from "../../proto/generated/halocast/v1/session.ts";
import { Authority, uninvited } from "../../sidecar/identity/authority.ts";
import { Identity } from "../../sidecar/identity/identity.ts";
import { readInvitation } from "../../sidecar/identity/invitation.ts";
import { Renewal } from "../../sidecar/identity/renewal.ts";
import { MAX_PEERS } from "../../sidecar/overlay/registrar/members/admission.ts";
import { secure } from "../../sidecar/transport/dial.ts";
import { enrol } from "../../sidecar/transport/enrolment.ts";
import { Guard } from "../../sidecar/transport/guard.ts";
import { remoteRegistrar } from "../../sidecar/transport/session.ts";
import { scrape } from "../support/metrics.ts";
import { until } from "../support/until.ts";
import { startOneEdge } from "./one-edge.ts";
import { atMost, printRows } from "./targets.ts";
import { cpuSeconds, during, residentBytes, scoped } from "./usage.ts";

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
  readonly #guard = new Guard(() => undefined);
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
    const guard = this.#guard;
    const endpoint = {
      identity,
      guard,
      secure: (socket, peer, purpose, signal) =>
        secure(socket, { context: identity.context, purpose, check: guard.expecting(peer), signal }),
    };
    const application = { invitation, name: `crowd-${this.#count++}`, publicKey: identity.publicDer, zone: "" };
    const subject = { ...uninvited(application.name, "source"), role: "edge", invitation: "edge", uploadBps: 0 };
    const obtain = async () =>
      this.authority?.issue(subject, identity.publicDer, Date.now() + 3_600_000) ??
      enrol(endpoint, registrar, { ...application, uploadBps: 0 });
    const renewal = new Renewal(identity, obtain, () => this.failures++);
    const open = remoteRegistrar({ endpoint, registrar, addressFor: () => "127.0.0.1:9", discredited() {} });
    let session, timer;
    const beat = () =>
      session.tell({ body: { $case: "heartbeat", value: { ...Heartbeat.decode(BLANK), sentAtMs: Date.now() } } });
    const join = () => {
      if (this.#isStopped) return;
      session = open({
        hear: ({ body }) => {
          if (body?.$case !== "welcome") return;
          this.joined++;
          timer = setInterval(beat, HEARTBEAT_MS);
        },
        closed: () => {
          if (timer) this.joined--;
          timer = void clearInterval(timer);
          this.failures++;
          setTimeout(join, 500);
        },
      });
      session.tell({ body: { $case: "join", value: Join.decode(BLANK) } });
    };
    join();
    this.#stops.push(() => (renewal.stop(), clearInterval(timer), session.close("over")));
  }
}

await scoped(async (defer) => {
  const { pods, edge } = await startOneEdge({ bitrateBps: 2e6 }, defer);
  const { pid, ports } = pods.source;
  const token = await pods.invite("edge");
  const crowd = new Crowd(`127.0.0.1:${ports.grpc}`, token, (await readInvitation(token)).root);
  defer(() => crowd.stop());
  const load = async (ms: number): Promise<number> => {
    const { cpu, seconds } = await during(ms, () => ({ cpu: cpuSeconds(pid) }));
    return cpu / seconds;
  };
  /** Leaves out what the stream and the heartbeats take meanwhile, as the mean of the load before and after. */
  const joinCostMs = async (loadBefore: number): Promise<number> => {
    const [cpuBefore, startedAtMs] = [cpuSeconds(pid), performance.now()];
    await crowd.add(CROWD);
    const [cpuMs, wallMs] = [1000 * (cpuSeconds(pid) - cpuBefore), performance.now() - startedAtMs];
    await sleep(1000);
    return (cpuMs - (wallMs * (loadBefore + (await load(2000)))) / 2) / CROWD;
  };

  await sleep(4000);
  const [idle, idleBytes] = [await load(3000), residentBytes(pid)];
  const firstMs = await joinCostMs(idle);
  // The source lets one address open 64 connections a second without a certificate.
  const refill = () => sleep((1000 * CROWD) / 64);
  await refill();
  const laterMs = await joinCostMs(await load(1000));
  console.log(`\nMeasured: ${CROWD} edges get a certificate and join, ${JOINING} at a time`);
  printRows([
    ["CPU a join, first crowd, ms", firstMs],
    ["CPU a join, second crowd, ms", laterMs, atMost(5)],
    ["failed tries", crowd.failures],
  ]);

  crowd.authority = new Authority(await pods.authority());
  await crowd.add(EDGES - crowd.joined);
  await sleep(2000);
  const held = await load(6000);
  console.log(`\nMeasured: a source with ${EDGES} such edges, each of which sends a heartbeat a second`);
  printRows([
    ["failed tries and lost sessions", crowd.failures],
    [
      "blocks that a real edge lost",
      (await scrape(edge.http)).sum("halocast_blocks_total", { outcome: "lost" }),
      atMost(0),
    ],
    ["share of a core, without them", idle],
    ["share of a core, with them", held, atMost(0.8)],
    ["CPU a heartbeat, µs", (1e6 * (held - idle)) / EDGES],
    ["memory an edge, KB", (residentBytes(pid) - idleBytes) / EDGES / 1000],
    ["edges that would fill a core", (EDGES * (1 - idle)) / (held - idle)],
  ]);
});
