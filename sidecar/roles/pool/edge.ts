import type { Application, Certificate } from "../../../proto/generated/halocast/v1/enrolment.ts";
import type { PoolConfig, PoolHeartbeat, PoolMessage } from "../../../proto/generated/halocast/v1/pool.ts";
import { pick } from "../../../common/base/random.ts";
import { isOutside } from "../../../common/model/credential.ts";
import { CARRIED_STATES } from "../../../common/model/pool.ts";
import { now } from "../../../common/process/alarm.ts";
import { VERSION } from "../../../common/process/version.ts";
import type { Renewal } from "../../certificates/renewal.ts";
import { isUsableChannel } from "../../core/pool/pool-settings.ts";
import { enrol, sourceFailureOf } from "../../grpc/enrolment.ts";
import { PoolSession } from "../../grpc/pool-session.ts";
import { guardOutside, type EdgeOptions } from "../edge.ts";
import { followLoad } from "../heap.ts";
import { keepCertified } from "../member.ts";
import type { Pod, Running } from "../pod.ts";
import { Carried, type Carrier } from "./carried.ts";
import { PoolMemory, type RememberedChannel } from "./memory.ts";
import { RewindFolders } from "./rewind-folders.ts";
import { poolRoutes } from "./routes.ts";
import { Transfers } from "./transfers.ts";

const REVIEW_MS = 1000;
/** How long a new edge waits for a channel's registrar before it is ready. A channel that is down must not keep it out. */
const JOIN_WAIT_MS = 5000;

/** Starts a pool's edge: one process, with one certificate and one upload, that carries all of the pool's channels and files. */
export function startPoolEdge(pod: Pod, options: EdgeOptions): Running {
  return new PoolEdge(pod, options);
}

/** Invariant: `#carried` has exactly the channels of the latest config, heard or remembered, from before the edge began to stop. */
class PoolEdge implements Running {
  readonly #pod: Pod;
  readonly #options: EdgeOptions;
  readonly #carried = new Map<string, Carried>();
  readonly #carrier: Carrier;
  readonly #renewal: Renewal;
  readonly #session: PoolSession;
  readonly #folders: RewindFolders;
  readonly #transfers: Transfers;
  readonly #memory: PoolMemory;
  readonly #timer = setInterval(() => this.#review(), REVIEW_MS);
  readonly #stopFollowing: () => void;
  #config: (PoolConfig & { firstAtMs: number }) | undefined;
  #wasReady = false;
  #isStopping = false;
  #hasLeft = false;
  #lossLogged = "";
  #refusalLogged = "";

  constructor(pod: Pod, options: EdgeOptions) {
    const { metrics, endpoint } = pod;
    const failures = metrics.counter("channelFailures");
    endpoint.isPoolEdge = true;
    this.#pod = pod;
    this.#options = options;
    const fail = (reason: string): void => void this.#onRefused(reason);
    this.#renewal = keepCertified({ ...pod, fail }, options, (application) => this.#enrol(application));
    this.#folders = new RewindFolders(
      pod,
      () => this.#all.filter(({ edge }) => edge?.peer.config.rewindMs).length,
      () => this.#transfers.library?.usedBytes ?? 0,
    );
    this.#transfers = new Transfers(pod, { node: options.node, measuredUploadBps: () => this.#uploadBps });
    this.#carrier = {
      pod,
      // Only the pool may hurry a renewal. One channel that refused the certificate would otherwise disturb them all.
      options: {
        ...options,
        renewal: { follow: (generation) => this.#renewal.follow(generation), hurry() {}, stop() {} },
      },
      rewindOf: (channel) => this.#folders.of(channel),
      findSlate: ({ distribution, path }) => this.#transfers.library?.find(distribution, path),
      onFailed: () => failures.inc(),
      onRemembered: () => this.#memory.markStale(),
    };
    this.#session = new PoolSession(endpoint, options.registrar, {
      heartbeat: () => this.#heartbeat(),
      onMessage: (message) => this.#onMessage(message),
      onLost: (reason) => {
        if (reason !== this.#lossLogged) pod.log.warn({ reason }, "no session with the pool's registrar; retrying");
        this.#lossLogged = reason;
      },
      onDistrusted: () => this.#renewal.hurry(),
    });
    this.#stopFollowing = followLoad(pod, () => this.#all.reduce((sum, { bitrateBps }) => sum + bitrateBps, 0));
    metrics.gauge("poolChannels", () =>
      CARRIED_STATES.map((state) => [{ state }, this.#all.filter((carried) => carried.state === state).length]),
    );
    pod.handlers.push(...poolRoutes(options.invitation.channel, () => this.#config && this.#carried));
    pod.handlers.push(...this.#transfers.routes);
    guardOutside(pod, options);
    this.#memory = new PoolMemory(pod.options.filesFolder, options.invitation.channel, pod.log);
    this.#resume(this.#memory.recall());
  }

  /** A new edge is ready when its channels are. After that no channel has a say, since the others have viewers. */
  get ready(): boolean {
    const mayWait = now() - (this.#config?.firstAtMs ?? Infinity) < JOIN_WAIT_MS;
    const isAwaited = ({ edge }: Carried): boolean => !!edge && !edge.ready && (mayWait || edge.peer.isJoined);
    this.#wasReady ||= this.#config !== undefined && !this.#all.some(isAwaited);
    return this.#wasReady && !this.#hasLeft;
  }

  readonly drain = async (): Promise<void> => {
    this.#isStopping = true;
    await Promise.all([this.#transfers.stop(), ...this.#all.map((carried) => carried.drain())]);
    this.#hasLeft = true;
    await this.#session.leave();
  };

  readonly close = (): void => {
    clearInterval(this.#timer);
    this.#stopFollowing();
    this.#session.close();
    this.#renewal.stop();
    for (const carried of this.#all) carried.close();
    void this.#transfers.stop().then(() => this.#transfers.library?.close());
  };

  get #all(): Carried[] {
    return [...this.#carried.values()];
  }

  /** The highest upload that a channel has given the edge. */
  get #uploadBps(): number {
    return Math.max(0, ...this.#all.map(({ edge }) => edge?.peer.config.uploadBps ?? 0));
  }

  /** Any channel's source can issue the pool's certificates, so video outlasts a long absence of the pool's registrar. */
  async #enrol(application: Application): Promise<Certificate> {
    const { endpoint } = this.#pod;
    try {
      return await enrol(endpoint, this.#options.registrar, application);
    } catch (error) {
      const other = pick(this.#all, Math.random)?.channel.registrar;
      if (!other || sourceFailureOf(error, "").kind !== "transient") throw error;
      return enrol(endpoint, other, application).catch(() => Promise.reject(error as Error));
    }
  }

  /**
   * An outside edge that has files stays up to serve them, and keeps asking. A restart would bring it no new invitation,
   * and a router that has lost its WAN may answer in the registrar's place.
   */
  async #onRefused(reason: string): Promise<void> {
    const { library } = this.#transfers;
    await library?.loaded;
    if (!isOutside(this.#options.invitation) || !library?.names.length) return this.#pod.fail(reason);
    if (reason !== this.#refusalLogged) this.#pod.log.error({ reason }, "is refused, and only serves its files");
    this.#refusalLogged = reason;
  }

  #onMessage({ body }: PoolMessage): void {
    this.#lossLogged = "";
    if (body?.$case === "config" && !this.#isStopping) this.#configure(body.value);
    if (body?.$case !== "denyList") return;
    this.#pod.applyDenyList(body.value);
    this.#renewal.follow(body.value.generation);
  }

  /** Carries the channels that the edge had before a restart, until the registrar says what it is to carry. */
  #resume(remembered: readonly RememberedChannel[] | undefined): void {
    if (!remembered) return;
    this.#config = { channels: remembered.map(({ channel }) => channel), maxBitrateBps: 0, firstAtMs: now() };
    for (const { channel, memory } of remembered)
      this.#carried.set(channel.name, new Carried(this.#carrier, channel, memory));
  }

  #configure(config: PoolConfig): void {
    const { log } = this.#pod;
    const wanted = new Map(config.channels.filter(isUsableChannel).map((channel) => [channel.name, channel]));
    this.#config = { ...config, firstAtMs: this.#config?.firstAtMs ?? now() };
    for (const [name, carried] of this.#carried) {
      const { uid, registrar } = wanted.get(name) ?? {};
      if (uid === carried.channel.uid && registrar === carried.channel.registrar) continue;
      this.#carried.delete(name);
      carried.close();
      log.info({ channel: name }, "no longer carries a channel");
    }
    for (const [name, channel] of wanted) {
      const carried = this.#carried.get(name);
      if (carried) {
        carried.channel = channel;
        continue;
      }
      this.#carried.set(name, new Carried(this.#carrier, channel));
      log.info({ channel: name }, "carries a channel");
    }
    this.#memory.markStale();
    if (config.distributions) this.#transfers.configure(config.distributions);
    void this.#folders.keepOnly(() => this.#all.map(({ channel }) => channel));
  }

  #review(): void {
    for (const carried of this.#all) carried.review(this.#config?.maxBitrateBps ?? 0);
    this.#session.review();
    this.#memory.keep(() => this.#all.map(({ channel, memory }) => ({ channel, memory })));
  }

  #heartbeat(): PoolHeartbeat {
    const all = this.#all;
    const nat = all.map(({ edge }) => edge?.peer.natStatus?.nat).find(Boolean) ?? this.#transfers.nat ?? "";
    const slates = all.flatMap(({ slateCheck }) => slateCheck ?? []);
    return {
      state: { version: VERSION, nat, plays: all.flatMap(({ played }) => played ?? []) },
      node: this.#options.node ?? "",
      isLeaving: this.#isStopping,
      uploadBps: this.#uploadBps,
      unjoined: all.flatMap(({ edge, channel }) => (edge?.peer.isJoined ? [] : channel.name)),
      ...(slates.length > 0 && { slates: { items: slates } }),
    };
  }
}
