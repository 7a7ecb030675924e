import { isDeepStrictEqual } from "node:util";
import type { CarriedChannel, SlateFault, SlateName } from "../../../proto/generated/halocast/v1/pool.ts";
import type { PlayedChannel } from "../../../proto/generated/halocast/v1/roster.ts";
import { backoffMs } from "../../../common/base/backoff.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { formatRate } from "../../../common/base/units.ts";
import { mounted } from "../../../common/http/mount.ts";
import { readinessRoute, type Handler } from "../../../common/http/routing.ts";
import { channelBitrateIn } from "../../../common/model/peer-config.ts";
import { channelPath, type CarriedState } from "../../../common/model/pool.ts";
import { now } from "../../../common/process/alarm.ts";
import { ChannelMeter } from "../../core/pool/channel-meter.ts";
import type { SlateFile } from "../../media/slate/slate-file.ts";
import { allowPages, refuse } from "../../media/playout/answers.ts";
import { carryChannel, type EdgeChannel, type EdgeOptions } from "../edge.ts";
import type { Pod, PodOptions } from "../pod.ts";
import { emptyMemory, type ChannelMemory, type SlateParts } from "../slate.ts";
import { channelPod } from "./channel-pod.ts";

/** How long a channel that has failed stays stopped. */
const RESTART = { firstMs: 2000, longestMs: 60_000 };
/** A channel that has run for this long has got over its earlier failures. */
const RECOVERED_MS = 120_000;

/** What a pool's edge gives each of its channels. */
export interface Carrier {
  readonly pod: Pod;
  readonly options: EdgeOptions;
  rewindOf(channel: CarriedChannel): Pick<PodOptions, "rewindFolder" | "rewindShare">;
  findSlate(name: SlateName): SlateFile | undefined;
  onFailed(): void;
  /** A channel's `memory` has changed. */
  onRemembered(): void;
}

interface Run {
  readonly edge: EdgeChannel;
  readonly pod: Pod;
  readonly routes: Handler;
  readonly meter: ChannelMeter;
  readonly stopping: AbortController;
  readonly startedAtMs: number;
}

/** One channel on a pool's edge. If the channel fails or floods, it is stopped, and started afresh a while later. */
export class Carried {
  /** Only its slate may change while it is carried. */
  channel: CarriedChannel;
  readonly #carrier: Carrier;
  #memory: ChannelMemory;
  /** Invariant: absent exactly while the channel has failed, or is closed. */
  #run: Run | undefined;
  #failure = { reason: "", count: 0, untilMs: Infinity };

  constructor(carrier: Carrier, channel: CarriedChannel, memory = emptyMemory()) {
    this.#memory = memory;
    this.#carrier = carrier;
    this.channel = channel;
    this.#start();
  }

  get memory(): ChannelMemory {
    return this.#memory;
  }

  get edge(): EdgeChannel | undefined {
    return this.#run?.edge;
  }

  get state(): CarriedState {
    const peer = this.edge?.peer;
    if (!peer) return "failed";
    if (this.edge?.slate?.isOn) return "slate";
    // One rendition may have stalled while track 0 goes on.
    if (this.edge?.state === "stalled") return "stalled";
    const state = peer.playoutClockAt(now()).stateAt(now());
    return state === "starting" || (state === "idle" && !peer.isJoined) ? "joining" : state;
  }

  get bitrateBps(): number {
    return this.edge && this.state === "playing" ? channelBitrateIn(this.edge.peer.config) : 0;
  }

  /** What the pool is told of the channel, unless it is idle. One that has failed may have had viewers. */
  get played(): PlayedChannel | undefined {
    const { state } = this;
    const blocks = this.#run?.meter.blocks ?? { onTimeBlocks: 0, missedBlocks: 0 };
    // Only a registrar ends a peer's idleness, so a viewer may be waiting at an idle one.
    const isUnwanted = state !== "slate" && this.edge?.peer.isIdle && !this.edge.isWatched;
    if (state === "joining" || isUnwanted) return undefined;
    return { channel: this.channel.name, isPlaying: state === "playing", lacksInput: state === "no_input", ...blocks };
  }

  /** What the check of the channel's slate has found, once it has ended. */
  get slateCheck(): SlateFault | undefined {
    const { isReady, problem = "" } = this.edge?.slate ?? {};
    return isReady || problem ? { channel: this.channel.name, problem, edges: 0 } : undefined;
  }

  /** Takes the requests under the channel's path. */
  readonly routes: Handler = (request, response, next) => {
    if (this.#run) return this.#run.routes(request, response, next);
    // An edge that is stopping will not start the channel again, so its players get the usual wait.
    const waitMs = this.#failure.untilMs - now();
    const seconds = waitMs < Infinity ? Math.max(1, Math.ceil(waitMs / 1000)) : undefined;
    const reason = `This edge has stopped the channel for now: ${this.#failure.reason}.`;
    allowPages(request, response, () => refuse(response, 503, reason, seconds));
  };

  /** Must be called once a second. `maxBitrateBps` is the pool's limit for one channel, or 0. */
  review(maxBitrateBps: number): void {
    if (!this.#run) return now() >= this.#failure.untilMs ? this.#start() : undefined;
    const { edge, meter } = this.#run;
    this.#run.pod.guard(() => edge.slate?.review());
    meter.sample({ ...edge.recent.totals, bytes: edge.playedBytes }, now());
    if (maxBitrateBps > 0 && meter.bitrateBps > maxBitrateBps)
      this.#fail(`it brings more than the pool's maxBitrate of ${formatRate(maxBitrateBps)}`);
  }

  /** Hands the channel's viewers and children over. */
  async drain(): Promise<void> {
    this.#failure.untilMs = Infinity;
    const run = this.#run;
    if (!run) return;
    const stopped = new Promise((resolve) => run.stopping.signal.addEventListener("abort", resolve));
    await Promise.race([run.edge.drain(), stopped]);
  }

  close(): void {
    this.#failure.untilMs = Infinity;
    this.#stop();
  }

  #start(): void {
    const { channel } = this;
    const { pod: whole, options } = this.#carrier;
    const stopping = new AbortController();
    const { signal } = stopping;
    const fail = (reason: string): void => (signal.aborted ? undefined : this.#fail(reason));
    const pod = channelPod(whole, { channel: channel.name, ...this.#carrier.rewindOf(channel) }, fail, signal);
    try {
      const ofSlate: SlateParts = {
        file: () => this.channel.slate && (this.#carrier.findSlate(this.channel.slate) ?? "missing"),
        memory: () => this.#memory,
        remember: (news) => this.#remember(news),
      };
      const edge = carryChannel(pod, { ...options, registrar: channel.registrar }, ofSlate);
      const readiness = readinessRoute(() => edge.ready);
      const routes = mounted({ path: channelPath(channel.name), signal }, [readiness, ...pod.handlers]);
      this.#run = { edge, pod, routes, meter: new ChannelMeter(), stopping, startedAtMs: now() };
    } catch (error) {
      stopping.abort();
      this.#fail(messageOf(error));
    }
  }

  #remember(news: Partial<ChannelMemory>): void {
    const memory = { ...this.#memory, ...news };
    if (isDeepStrictEqual(memory, this.#memory)) return;
    this.#memory = memory;
    this.#carrier.onRemembered();
  }

  #fail(reason: string): void {
    const hasRecovered = now() - (this.#run?.startedAtMs ?? Infinity) > RECOVERED_MS;
    const count = hasRecovered ? 0 : this.#failure.count;
    const waitMs = backoffMs(RESTART, count);
    this.#failure = { reason, count: count + 1, untilMs: now() + waitMs };
    this.#carrier.pod.log.warn({ channel: this.channel.name, reason, waitMs }, "stopped a channel, to start it again");
    this.#carrier.onFailed();
    this.#stop();
  }

  #stop(): void {
    const run = this.#run;
    this.#run = undefined;
    run?.stopping.abort();
    run?.pod.guard(run.edge.close);
  }
}
