import { Participation, type Demand } from "../../proto/generated/halocast/v1/demand.ts";
import type { PeerConfig } from "../../proto/generated/halocast/v1/session.ts";
import { participationIn } from "../../common/model/demand.ts";
import type { UploadClaim, UploadShares } from "../core/peer/upload/upload-shares.ts";

/** The weight of a swarm that the edge only lends to, beside one that it watches. Its own viewers' swarms come first. */
const LENDING_WEIGHT = 1 / 2;

/**
 * The least that a swarm of known bitrate claims. A sparse track's own rate would give a budget whose burst cannot hold
 * one block for each child, and those children would take the link for slow.
 */
const LEAST_NEED_BPS = 32_000;

/** Keeps one swarm's Demand in step with the edge's viewers, and its claim on the upload in step with its config. */
export class SwarmDemand {
  readonly #claim: UploadClaim;
  readonly #onChange: (demand: Demand) => void;
  #wish: Pick<Demand, "isWatched" | "lookBackMs">;
  #config: Pick<PeerConfig, "bitrateBps" | "participation"> = { bitrateBps: 0, participation: Participation.IDLE };
  #isStarted = false;

  /** `onChange` is not called from the constructor. */
  constructor(
    shares: UploadShares,
    wish: Pick<Demand, "isWatched" | "lookBackMs">,
    onChange: (demand: Demand) => void,
  ) {
    this.#wish = wish;
    this.#onChange = onChange;
    this.#claim = shares.claim(() => this.#isStarted && onChange(this.current));
    this.#updateClaim();
    this.#isStarted = true;
  }

  get current(): Demand {
    return { ...this.#wish, uploadShare: this.#claim.share };
  }

  setWatched(isWatched: boolean, lookBackMs?: number): void {
    this.#wish = { isWatched, lookBackMs };
    this.#updateClaim();
    this.#onChange(this.current);
  }

  onConfig(config: PeerConfig): void {
    this.#config = config;
    const { isWatched, lookBackMs } = this.#wish;
    const hasWoken = isWatched && participationIn(config) === Participation.WATCHING;
    // Only a cold start has earlier blocks replayed, so a later wake, as by a source that has restarted, needs an entry point.
    if (hasWoken && lookBackMs === undefined) this.setWatched(true, 0);
    else this.#updateClaim();
  }

  close(): void {
    this.#claim.release();
  }

  #updateClaim(): void {
    const participation = this.#wish.isWatched ? Participation.WATCHING : participationIn(this.#config);
    const weight = participation === Participation.WATCHING ? 1 : LENDING_WEIGHT;
    const needBps = this.#config.bitrateBps && Math.max(LEAST_NEED_BPS, this.#config.bitrateBps);
    this.#claim.setNeed(weight * needBps, participation !== Participation.IDLE);
  }
}
