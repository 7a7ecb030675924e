import { GROUP, KIND, VERSION, type Channel } from "../operator/api/schema.ts";
import type { ChannelStatus } from "../operator/api/status.ts";
import { parseDurationMs, parseRateBps } from "../common/base/units.ts";
import { conditionEvents } from "../operator/api/events.ts";
import { settingsOf } from "../operator/specs/settings.ts";
import { counted } from "../common/base/wording.ts";
import { FIXED_PODS } from "../operator/forecast/forecast.ts";
import { seededRandom, type Random } from "../common/base/random.ts";
import { ownGatewayOf } from "../operator/api/outside.ts";
import { lineageIn } from "../sidecar/core/protocol/lineage.ts";
import { ControlMeter } from "./measure/control.ts";
import { convergence } from "./measure/convergence.ts";
import { Invariants } from "./measure/invariants.ts";
import { Meter } from "./measure/meter.ts";
import { pointOf, totalsOf, type TimelineEvent, type Outcome, type Sample } from "./measure/outcome.ts";
import { bringAudience } from "./scenario/audience.ts";
import { scheduleFault } from "./scenario/faults.ts";
import { groupNames, type Scenario } from "./scenario/schema.ts";
import { VirtualClock } from "./world/clock.ts";
import { PASS_MS, VirtualCluster, type CloudPod } from "./world/cluster.ts";
import { REAL_FRAMING, VirtualEncoder, type StreamShape } from "./world/encoder.ts";
import { Network } from "./world/network.ts";
import { SIMULATED_NETWORKS } from "./world/nat-discovery.ts";
import { VirtualSwarm } from "./world/swarm.ts";
import type { Host, HostWatcher, Watcher } from "./world/host.ts";
import type { Finding, RegistrarAction } from "../sidecar/core/registrar/state/actions.ts";
import { VirtualInput } from "./world/input.ts";

/** One run of a scenario, a second at a time. */
export class Simulation {
  readonly seconds: number;
  readonly swarm: VirtualSwarm;
  readonly #scenario: Scenario;
  readonly #cluster: VirtualCluster;
  readonly #meter: Meter;
  readonly #control = new ControlMeter();
  readonly #invariants: Invariants;
  readonly #samples: Sample[] = [];
  readonly #events: TimelineEvent[] = [];
  readonly #unmeasuredSeconds: number;
  #status: ChannelStatus | undefined;

  constructor(scenario: Scenario) {
    const channel = channelOf(scenario);
    const { spec } = channel;
    const seeds = seededRandom(scenario.seed);
    const newRandom = (): Random => seededRandom(seeds() * 2 ** 32);
    const medium = {
      clock: new VirtualClock(),
      network: new Network(parseDurationMs(scenario.network.delay)),
      input: new VirtualInput(REAL_FRAMING),
    };
    this.#scenario = scenario;
    this.seconds = Math.ceil(parseDurationMs(scenario.duration) / 1000);
    this.#unmeasuredSeconds = Math.floor(parseDurationMs(scenario.measureFrom) / 1000);
    this.#meter = new Meter(medium.clock, parseDurationMs(spec.qos.latency), {
      hasBucket: spec.store.bucket !== undefined,
      isOnDemand: spec.edge.delivery === "OnDemand",
      mayLend: scenario.lendUpload,
    });
    this.#invariants = new Invariants(medium.clock);

    const watcher: Watcher = {
      started: (host) => this.#watch(host),
      encoded: (block) => this.#meter.encoded(block),
      directed: (actions, registrar) => this.#directed(actions, registrar),
      found: (finding) => this.#found(finding),
    };
    this.swarm = new VirtualSwarm(
      medium,
      newRandom(),
      watcher,
      settingsOf(spec, [], undefined),
      // Where all edges have one rank, they find one another at random.
      scenario.experiment.sampling === "Random" ? () => 0 : undefined,
    );
    this.#cluster = new VirtualCluster(this.swarm, {
      channel,
      podStartupMs: parseDurationMs(scenario.podStartup),
      mayLend: scenario.lendUpload,
      hasStore: !scenario.experiment.storeOff,
      startsAtMs: Date.parse(scenario.start),
    });
    new VirtualEncoder(this.swarm, shapeOf(scenario), newRandom()).start();
    bringAudience(this.swarm, scenario, newRandom());
    for (const fault of scenario.faults) {
      const where = (fault.group ? ` of group ${fault.group}` : "") + (fault.zone ? ` in ${fault.zone}` : "");
      const span = fault.over ? `, over ${fault.over}` : "";
      scheduleFault(this.swarm, fault, newRandom(), (hosts) =>
        this.#record(
          hosts > 0
            ? `${fault.kind} strikes ${counted(hosts, fault.role)}${where}${span}.`
            : `${fault.kind} finds no ${fault.role}${where}, and does nothing.`,
          true,
        ),
      );
    }
    this.#pass();
  }

  get isOver(): boolean {
    return this.#samples.length >= this.seconds;
  }

  /** Runs one second, and returns how many have been run. */
  step(): number {
    this.swarm.clock.run(PASS_MS);
    const second = this.#meter.close(this.#samples.length >= this.#unmeasuredSeconds);
    const pods = [...this.#cluster.pods.values()];
    const count = (matches: (pod: CloudPod) => boolean): number => pods.filter(matches).length;
    const rented = {
      angels: count(({ role }) => role === "angel"),
      helpers: count(({ role }) => role === "helper"),
      starting: count(({ host }) => !host),
    };
    const standingPods = FIXED_PODS - Number(this.#scenario.experiment.storeOff);
    const control = this.#control.close();
    const { overlay, conditions } = this.#pass();
    return this.#samples.push({ ...second, control, standingPods, pods: rented, status: { overlay, conditions } });
  }

  outcome(): Outcome {
    const { name, seed, channel } = this.#scenario;
    const audience = { edgeMeasures: this.#meter.edgeMeasures, groups: groupNames(this.#scenario) };
    return {
      name,
      seed,
      target: channel.qos,
      totals: totalsOf(this.#samples.slice(this.#unmeasuredSeconds), audience, channel.cost),
      invariants: [...this.#invariants.verdicts(), convergence(this.#scenario, this.#samples)],
      events: this.#events,
      status: this.#status,
      timeline: this.#samples.map((sample, index) => pointOf(sample, index, channel.cost)),
    };
  }

  /** Shows what a new host does to the meters and to the invariants. */
  #watch(host: Host): HostWatcher {
    this.#meter.started(host);
    const check = this.#invariants.watch(host);
    const count = this.#control.watch(host.contact.role === "edge");
    return {
      acted: (action) => {
        check(action);
        count(action);
        this.#meter.acted(host, action);
      },
      watched: (isWatched) => this.#meter.watched(host, isWatched),
      dialled: () => this.#control.dialled(),
      received: (from, block, isNew) => this.#meter.received(host, from, block, isNew),
      ended: () => {
        this.#meter.ended(host);
        this.#invariants.forget(host);
      },
    };
  }

  #directed(actions: readonly [Host, RegistrarAction][], registrar: object): void {
    this.#invariants.directed(actions, registrar);
    for (const [host, action] of actions) {
      if (action.type !== "tell") continue;
      this.#control.told(action.message);
      const { body } = action.message;
      if (body?.$case === "welcome") this.#meter.welcomed(host, lineageIn(body.value).at(-1)?.log ?? 0);
    }
  }

  #found(finding: Finding): void {
    if (finding.type === "demoted") this.#record(`${finding.id} is expelled for ${finding.forMs / 1000} s.`);
    if (finding.type === "shed") this.#record(`${finding.id} is short of CPU, and its children are moved.`);
    if (finding.type === "excused") this.#record(`The expulsion of ${finding.id} is taken back: it was short of CPU.`);
    if (finding.type === "blacklisted") this.#record(`${finding.id} is blacklisted for ${finding.offence}.`);
  }

  /** Runs one pass of the operator, and records its events. */
  #pass(): ChannelStatus {
    const { status, events } = this.#cluster.pass();
    const turns = conditionEvents(this.#status, {
      ...status,
      conditions: status.conditions.filter(({ type }) => type !== "Ready"),
    });
    for (const { message } of [...events, ...turns]) this.#record(message);
    this.#status = status;
    return status;
  }

  #record(message: string, isFault = false): void {
    this.#events.push({ second: this.swarm.clock.nowMs / 1000, message, isFault });
  }
}

/** The scenario's channel. It has no edge pods of its own: the scenario's edges join it as sidecars would. */
function channelOf({ channel: spec, edges, experiment }: Scenario): Channel {
  const addresses = {
    registrar: { host: "registrar", port: 7400 },
    cloud: { host: "cloud", port: 7401 },
    networks: SIMULATED_NETWORKS,
  };
  // A gateway is not simulated, so a channel that has one is given two addresses instead.
  const needsAddresses = spec.outside ? ownGatewayOf(spec) : edges.some(({ nat }) => nat);
  const outside = needsAddresses
    ? { ...addresses, ...(spec.outside && { networks: spec.outside.networks }) }
    : spec.outside;
  const none = { min: 0, max: 0 };
  const pods = experiment.storeOff && { angels: { ...spec.angels, ...none }, helpers: { ...spec.helpers, ...none } };
  const metadata = { name: "simulated", namespace: "default", generation: 1 };
  return {
    apiVersion: `${GROUP}/${VERSION}`,
    kind: KIND,
    metadata,
    spec: { ...spec, ...pods, outside, portal: undefined, edge: { ...spec.edge, replicas: 0 } },
  };
}

function shapeOf({ stream, channel }: Scenario): StreamShape {
  return {
    bitrateBps: parseRateBps(stream.bitrate ?? channel.source.bitrate),
    keyframeIntervalMs: parseDurationMs(stream.keyframeInterval),
    keyframeSize: stream.keyframeSize,
    swing: stream.swing,
    sceneMs: parseDurationMs(stream.scene),
  };
}
