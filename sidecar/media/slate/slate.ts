import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import type { PlayoutState } from "../../../common/model/playout-clock.ts";
import { now } from "../../../common/process/alarm.ts";
import type { Playout } from "../playout/playout.ts";
import type { SlateFile, SlatePlayer } from "./slate-file.ts";
import { shapeOf, SlatePlaylists, type PlaylistShape } from "../playout/slate-playlists.ts";

/** The least silence before a slate. Players' buffers cover a shorter one, and a slate would be the worse break. */
const SILENCE_MS = 3000;
/** After a longer silence, no player is still in the live playlists. */
const PLAYERS_STAY_MS = 20_000;
/** How long the slate goes on for a continuous stream that is back, but shows no keyframe. */
const KEYFRAME_WAIT_MS = 12_000;
/** A file that has failed is checked again after this long. */
const RECHECK_MS = 30_000;

export const NOT_HERE = "the edge does not have the file. Check its distribution and its path.";

export interface SlateHost {
  readonly playout: Playout;
  /** The slate's file: absent if the channel has no slate, and "missing" if this edge lacks the file. */
  file(): SlateFile | "missing" | undefined;
  /** The state of the live stream. */
  state(): PlayoutState;
  /** The shape that the playlists had when they were last live, which may have been before a restart. */
  shape: PlaylistShape;
  /** Whether a player's requests may go to other edges too. */
  readonly sharesViewers: boolean;
  hasPushes(): boolean;
  push(payload: Uint8Array): void;
  onProblem(problem: string): void;
}

/** The last check of a slate's file. It gives a problem, or else the means to play the file. */
interface Check {
  readonly etag: string;
  atMs: number;
  problem: string | undefined;
  Player?: typeof SlatePlayer | undefined;
}

/** Loops a file for a channel's viewers while the edge is cut off, and checks beforehand that it could. */
export class Slate {
  readonly #host: SlateHost;
  #check: Check | undefined;
  #player: SlatePlayer | undefined;
  #playlists: SlatePlaylists | undefined;
  #problem: string | undefined;
  #liveAtMs = -Infinity;
  #stalledAtMs = -Infinity;

  constructor(host: SlateHost) {
    this.#host = host;
    host.playout.admitsLive = ({ entryPoint }) => {
      if (entryPoint) this.#stop();
      return !this.isOn;
    };
  }

  get isOn(): boolean {
    return this.#player !== undefined;
  }

  /** Whether the file is here, and has been found to play. */
  get isReady(): boolean {
    return this.#check?.Player !== undefined;
  }

  /** Why the channel's slate could not be played now. */
  get problem(): string | undefined {
    return this.#problem;
  }

  /** Notes that a live block has been played. */
  onLive(): void {
    this.#liveAtMs = now();
  }

  /** Must be called once a second. */
  review(): void {
    const host = this.#host;
    const { playout } = host;
    const state = host.state();
    this.#reviewFile();
    if (state === "playing" && !this.isOn) host.shape = shapeOf(playout.segments, now()) ?? host.shape;
    if (state !== "playing") this.#stalledAtMs = now();
    const isStreamed = playout.viewers > 0 || host.hasPushes();
    const awaitsKeyframe = isStreamed && playout.hasStream && now() - this.#stalledAtMs < KEYFRAME_WAIT_MS;
    const isWatched = isStreamed || playout.hasHlsViewers || playout.awaitsStream;
    const isCutOff = state === "stalled" && now() - this.#liveAtMs >= SILENCE_MS;
    if (!isWatched || this.#problem || !this.#check || (state === "playing" && !awaitsKeyframe)) this.#stop();
    else if (isCutOff && !this.isOn && this.#check.Player) this.#start(this.#check.Player);
    // Edges that share players must list the same numbers again, even at the price of one break in the playlist.
    const mustAgree = host.sharesViewers && shapeOf(playout.segments, now()) !== undefined;
    if (this.#playlists && !this.isOn && (!playout.hasHlsViewers || mustAgree || this.#playlists.hasStopped(now())))
      playout.setSlatePlaylists((this.#playlists = undefined));
  }

  close(): void {
    this.#stop();
    this.#check = undefined;
  }

  #reviewFile(): void {
    const file = this.#host.file();
    const last = this.#check;
    if (typeof file !== "object") this.#check = undefined;
    else if (file.etag !== last?.etag || (last.problem && now() - last.atMs > RECHECK_MS)) void this.#inspect(file);
    const problem = file === "missing" ? NOT_HERE : this.#check?.problem;
    if (problem && problem !== this.#problem) this.#host.onProblem(problem);
    this.#problem = problem;
  }

  async #inspect(file: SlateFile): Promise<void> {
    const { etag } = file;
    const known = this.#check?.etag === etag ? this.#check.problem : undefined;
    const check: Check = (this.#check = { etag, atMs: now(), problem: known });
    try {
      const { SlatePlayer } = await import("./slate-file.ts");
      check.problem = await SlatePlayer.problemWith(file);
      if (!check.problem) check.Player = SlatePlayer;
    } catch (error) {
      check.problem = messageOf(error);
    }
  }

  #start(Player: typeof SlatePlayer): void {
    const { playout, shape } = this.#host;
    const goesOn = now() - this.#liveAtMs < PLAYERS_STAY_MS;
    const playlists = (this.#playlists ??= new SlatePlaylists(playout.segments, shape, goesOn, now()));
    playlists.beginSlate(now);
    playout.setSlatePlaylists(playlists);
    this.#player = new Player(playlists.targetDurationMs, (block: Block) => {
      playout.playSlate(block);
      this.#host.push(block.payload);
    });
    void this.#loop(this.#player);
  }

  /** Plays the file that was checked, until a pass ends with another in its place. A later review starts that one. */
  async #loop(player: SlatePlayer): Promise<void> {
    const check = this.#check;
    try {
      for (let file = this.#host.file(); !player.isStopped; file = this.#host.file()) {
        if (typeof file !== "object" || file.etag !== check?.etag) break;
        await player.playOnce(file);
      }
    } catch (error) {
      if (check) Object.assign(check, { atMs: now(), problem: messageOf(error), Player: undefined });
    }
    if (this.#player === player) this.#stop();
  }

  #stop(): void {
    if (!this.#player) return;
    this.#player.stop();
    this.#player = undefined;
    this.#playlists?.endSlate();
  }
}
