import { pick } from "../../common/base/random.ts";
import { PACKET_BYTES } from "../../sidecar/media/mpegts/packet.ts";
import { REAL_FRAMING } from "../world/encoder.ts";
import { TestSwarm } from "./test-swarm.ts";

/** With skew, each new source's clock is off by this much more than the last one's, and in the other direction. */
const SKEW_MS = 3_600_000;
export const EDGES = 12;

/** A swarm with two sources, whose feeds are up to 450 ms apart. The trial stands in for the operator and the kubelet. */
export class FailoverTrial extends TestSwarm {
  #started = 1;

  constructor(seed, { nats = [undefined], replicas = 2, hasSkew = false, edgeOptions = () => ({}), ...settings } = {}) {
    const sources = { addresses: [], replicas: 1 };
    super(seed, { latencyMs: 2000, framing: REAL_FRAMING, sources, ...settings });
    this.payloadBytes = 32 * PACKET_BYTES;
    this.replicas = replicas;
    this.hasSkew = hasSkew;
    this.run(100);
    for (let count = 0; count < EDGES; count++) {
      this.addEdges(1, { nat: nats[count % nats.length], ...edgeOptions(count) });
      this.run(100);
    }
    if (replicas > 1) this.addSource();
    this.run(10_000);
  }

  get active() {
    return this.sources.find(
      ({ driver, isUp }) => isUp && driver.isActive && driver.epoch === this.source.driver.epoch,
    );
  }

  get standby() {
    return this.sources.find((source) => source !== this.active);
  }

  /** Starts a source that knows the living ones, as a new pod does from the ConfigMap. */
  addSource() {
    const addresses = this.sources.map(({ host }) => host.contact.address);
    this.settings = { ...this.settings, sources: { addresses, replicas: this.replicas } };
    const number = this.#started++;
    const skewMs = this.hasSkew ? number * (number % 2 ? -SKEW_MS : SKEW_MS) : 0;
    return this.startSource(`source-${number}`, Math.floor(this.random() * 451), skewMs);
  }

  /** Cuts a source off from the hosts that `isCut` picks, and returns what heals that. */
  cut(source, isCut) {
    const places = new Set([...this.nodes.values()].filter(isCut).map(({ place }) => place));
    const cut = (a, b) => a === source.host.place && places.has(b);
    this.network.cuts.add(cut);
    return () => this.network.cuts.delete(cut);
  }

  /** Runs until there is an active source and a standby that could take over from it at the very byte. */
  runUntilReady() {
    const isReady = () => {
      const state = this.active && this.standby?.driver.state;
      return (
        state?.obstacle === "" && state.hasSameBytes && this.sources.filter((one) => one.driver.isActive).length === 1
      );
    };
    for (let waitedMs = 0; !isReady(); waitedMs += 100) {
      if (waitedMs > 30_000)
        throw new Error(`no standby is ready: ${JSON.stringify(this.sources.map((one) => one.driver.state))}`);
      this.run(100);
    }
  }

  /** The breaks in what each edge has played, by its id: the bytes of the encoder's stream that it lost or repeated. */
  get breaks() {
    const found = this.edges.map(({ contact, played }) => {
      const startOf = ({ logPosition, offset }) => logPosition + offset;
      const breaks = played.slice(1).flatMap((block, index) => {
        const before = played[index];
        const bytes = startOf(block) - (startOf(before) + before.payload.length);
        return bytes === 0 && block.epoch === before.epoch ? [] : [{ atMs: block.timestampMs, bytes }];
      });
      const behindMs = this.nowMs - (played.at(-1)?.timestampMs ?? 0);
      return [contact.id, behindMs < this.settings.latencyMs ? breaks : [...breaks, { behindMs }]];
    });
    return Object.fromEntries(found.filter(([, breaks]) => breaks.length > 0));
  }

  /** Each edge's parents by stripe, with any source counted as the same. */
  get overlay() {
    const nameOf = ({ parent, stripe, stripes }) =>
      `${stripe}/${stripes} ${parent.role === "source" ? "source" : parent.id}`;
    return Object.fromEntries(this.edges.map(({ contact, feeds }) => [contact.id, feeds.map(nameOf).sort()]));
  }
}

/** From a moment, which a source rides out, to longer than a connection's keepalive. */
const durationMs = ({ random }) => pick([300, 700, 1500, 4000, 8000, 18_000], random) * (0.8 + 0.4 * random());

function lasting(trial, end) {
  trial.run(Math.round(durationMs(trial)));
  end();
}

function replaced(trial) {
  trial.run(Math.round(200 + 3000 * trial.random()));
  trial.addSource();
}

/** The faults of one source. Each returns when it is over, or its pod has been replaced. */
export const SOURCE_FAULTS = {
  "is killed": (trial, source) => {
    source.host.kill();
    replaced(trial);
  },
  "is told to stop": (trial, source) => {
    source.host.leave();
    trial.run(1500);
    replaced(trial);
  },
  "hangs, and comes back": (trial, source) => {
    source.host.freeze();
    lasting(trial, () => source.host.thaw());
  },
  "loses its node": (trial, source) => {
    trial.cut(source, () => true);
    source.host.freeze();
    lasting(trial, () => source.host.kill());
    replaced(trial);
  },
  "is cut off from everyone": (trial, source) =>
    lasting(
      trial,
      trial.cut(source, () => true),
    ),
  "is cut off from the other source": (trial, source) =>
    lasting(
      trial,
      trial.cut(source, ({ contact }) => contact.role === "source"),
    ),
  "is cut off from all peers": (trial, source) =>
    lasting(
      trial,
      trial.cut(source, ({ contact }) => contact.role !== "source"),
    ),
  "is cut off from some peers": (trial, source) => {
    const share = trial.random();
    lasting(
      trial,
      trial.cut(source, ({ contact }) => contact.role !== "source" && trial.random() < share),
    );
  },
  "is cut off from the other source and some peers": (trial, source) => {
    const share = trial.random();
    lasting(
      trial,
      trial.cut(source, ({ contact }) => contact.role === "source" || trial.random() < share),
    );
  },
  "loses its input": (trial, source) => {
    source.media.setInputUp(false);
    trial.run(1500);
    lasting(trial, () => source.media.setInputUp(true));
  },
  "loses its registrar": (trial, source) => {
    source.restartRegistrar(1000);
    trial.run(4000);
  },
};
