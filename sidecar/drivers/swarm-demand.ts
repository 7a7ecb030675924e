import { Participation, type Demand } from "../../proto/generated/halocast/v1/demand.ts";
import type { PeerConfig } from "../../proto/generated/halocast/v1/session.ts";
import { participationIn } from "../../common/model/demand.ts";
import type { UploadClaim, UploadShares } from "../core/peer/upload/upload-shares.ts";

/** The weight of a swarm that the edge only lends to, beside one that it watches. Its own viewers' swarms come first. */
const LENDING_WEIGHT = 1 / 2;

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
    this.#updateClaim();
  }

  close(): void {
    this.#claim.release();
  }

  #updateClaim(): void {
    const participation = this.#wish.isWatched ? Participation.WATCHING : participationIn(this.#config);
    const weight = participation === Participation.WATCHING ? 1 : LENDING_WEIGHT;
    this.#claim.setNeed(weight * this.#config.bitrateBps, participation !== Participation.IDLE);
  }
}
