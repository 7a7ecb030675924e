import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import {
  SourceStatus_Input,
  type ActiveStatus,
  type SourceMessage,
  type SourceStatus,
} from "../../proto/generated/halocast/v1/standby.ts";
import { activeAmong, type Siblings } from "../core/source/siblings.ts";
import { StandbyReadiness } from "../core/source/standby-readiness.ts";
import { STALE_MS, TakeoverRules } from "../core/source/takeover-rules.ts";
import { LogFollower } from "./log-follower.ts";
import type { Claim, SourceParts } from "./own-term.ts";

/** What a source does while it has no term: it follows the active source, keeps ready, and claims a term when it must. */
export class Standby {
  readonly rules: TakeoverRules;
  readonly readiness = new StandbyReadiness();
  readonly #parts: SourceParts;
  readonly #siblings: Siblings;
  readonly #follower: LogFollower;
  #highestEpoch = 0;

  constructor(parts: SourceParts, siblings: Siblings, nowMs: number) {
    this.rules = new TakeoverRules(siblings, nowMs);
    this.#parts = parts;
    this.#siblings = siblings;
    this.#follower = new LogFollower(parts.ports, parts.log, parts.tracks);
  }

  /** Notes another source's epoch, which any term of this source must be above. */
  noteEpoch(epoch: number): void {
    this.#highestEpoch = Math.max(this.#highestEpoch, epoch);
  }

  /** Takes the status of the active source. */
  follow(address: string, active: ActiveStatus, nowMs: number): void {
    this.rules.onActive(active, nowMs);
    this.#follower.follow(address, active, nowMs);
  }

  /** Takes a block or a checkpoint, if it is from the source that this one follows. */
  hear(address: string, { body }: SourceMessage, settings: Settings): void {
    const { ports, log, registrar } = this.#parts;
    if (address !== this.#follower.followed) return;
    if (body?.$case === "checkpoint") {
      log.checkpoint = body.value;
      if (body.value.denyList) registrar.tell({ type: "deny", denyList: body.value.denyList });
    }
    if (body?.$case !== "block") return;
    const beginsSegment = this.#follower.onBlock(ports.decode(body.value), settings);
    if (beginsSegment) this.readiness.onSegment();
  }

  /** Works out anew whether this source could take over. */
  review(nowMs: number): void {
    const { ports, log, registrar } = this.#parts;
    const active = activeAmong(this.#siblings.live(nowMs));
    ports.media.otherInput = active?.input ?? SourceStatus_Input.NONE;
    const { input, isImpaired, hasSameBytes, awaitsEncoder } = ports.media;
    const ofInput = { input, isImpaired, hasSameBytes, awaitsEncoder };
    const ofState = { hasCheckpoint: log.checkpoint !== undefined, hasRegistrar: registrar.isUp };
    const ofRules = { peers: this.rules.peers, isTermNew: this.rules.isTermNew(nowMs) };
    this.readiness.review({ active, ...ofInput, ...ofState, ...ofRules }, nowMs);
  }

  /** Asks the peers for pre-votes when the rules say so. Returns a claim, and stops following, if it is time to take over. */
  decide(own: SourceStatus, replicas: number, nowMs: number): Claim | undefined {
    const { ports, log, registrar } = this.#parts;
    if (!registrar.isUp || own.isLeaving) return undefined;
    const move = this.rules.decide(own, replicas, nowMs);
    if (move?.type === "preVote") registrar.tell(move);
    if (move?.type !== "claim") return undefined;
    const epoch = (this.#highestEpoch = Math.max(ports.newEpoch(), this.#highestEpoch + 1));
    const mayContinue = log.blocks.length > 0 && this.rules.vacantForMs(nowMs) < STALE_MS;
    const { followed } = this.#follower;
    const isHandover = this.#siblings.live(nowMs).some(({ address, successor }) => successor && address === followed);
    this.#follower.stop();
    return { epoch, mayContinue, hasWholeLog: mayContinue && isHandover, mustMembersDial: this.readiness.lacksPeers };
  }

  /** Begins again, after a term of this source. */
  resume(): void {
    this.#follower.onTermEnded();
    this.#parts.ports.media.standBy();
    this.readiness.reset();
  }
}
