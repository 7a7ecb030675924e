import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../../../proto/generated/halocast/v1/note.ts";
import type { DenyList, PeerConfig } from "../../../../proto/generated/halocast/v1/session.ts";
import { isPeerRecord } from "../../../../common/model/peer-record.ts";
import type { DistributedTopology } from "../../../../topologies/contract/topology.ts";
import type { LevelOf } from "../../sampling/gradient.ts";
import type { PeerContext } from "../shared/context.ts";
import type { IdleNotices } from "./idle-notices.ts";
import { NO_STRATEGY, StrategyRunner } from "./strategy-runner.ts";

type DataPath = ConstructorParameters<typeof StrategyRunner>[1];

export interface StrategyOptions {
  /** The distributed topologies that an edge can run, by name. */
  readonly topologies: Readonly<Record<string, DistributedTopology>>;
  /** Replaces the market levels by which the peer sampler ranks edges, for an experiment. */
  readonly levelOf?: LevelOf;
}

/** Starts, replaces and ends an edge's strategy, and keeps what must outlast one. */
export class CurrentStrategy {
  readonly #context: PeerContext;
  readonly #path: DataPath;
  readonly #options: StrategyOptions;
  /** Invariant: a running strategy has the config's topology and stripes, and began in the current lineage. */
  #runner: StrategyRunner | typeof NO_STRATEGY = NO_STRATEGY;
  /** The latest deny list, kept for a strategy that starts later. */
  #denyList: DenyList | undefined;
  /** Present once the edge has gone idle in a distributed topology, where other edges may still know of it. */
  #idleNotices: IdleNotices | undefined;

  constructor(context: PeerContext, path: DataPath, options: StrategyOptions) {
    this.#context = context;
    this.#path = path;
    this.#options = options;
  }

  get runner(): StrategyRunner | typeof NO_STRATEGY {
    return this.#runner;
  }

  /** Starts, reconfigures or ends the strategy, as the config requires. */
  configure({ strategy }: PeerConfig, sourceNowMs: number): void {
    const { topologies, levelOf } = this.#options;
    const topology = strategy && Object.hasOwn(topologies, strategy.topology) && topologies[strategy.topology];
    if (!topology || !isPeerRecord(strategy.record)) return this.end(sourceNowMs);
    const config = { ...strategy, record: strategy.record };
    if (this.#runner.isRunning && this.#runner.reconfigure(config)) return;
    this.end(sourceNowMs);
    this.#runner = new StrategyRunner(this.#context, this.#path, config, topology.createStrategy, levelOf);
    if (this.#denyList) this.#runner.onDenyList(this.#denyList, sourceNowMs);
  }

  onDenyList(denyList: DenyList, sourceNowMs: number): void {
    this.#denyList = denyList;
    this.#runner.onDenyList(denyList, sourceNowMs);
  }

  /** Tells the other edges that this one no longer watches, and ends the strategy. */
  goIdle(sourceNowMs: number): void {
    if (this.#runner.isRunning) this.#idleNotices = this.#runner.announceIdle();
    this.end(sourceNowMs);
  }

  /** Answers an edge that has not yet heard that this one is idle. */
  answerAsIdle(from: Contact, message: EdgeMessage): void {
    this.#idleNotices?.answer(from, message);
  }

  end(sourceNowMs: number): void {
    this.#runner.close(sourceNowMs);
    this.#runner = NO_STRATEGY;
  }
}
