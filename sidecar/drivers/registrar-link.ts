import type { ActiveStatus } from "../../proto/generated/halocast/v1/standby.ts";
import { LINEAGE_VERSION } from "../core/protocol/protocol-version.ts";
import { STATUS_MS } from "../core/source/siblings.ts";
import type { RegistrarCommand, RegistrarSummary, RegistrarStart } from "./registrar-messages.ts";
import type { SourcePorts } from "./source-ports.ts";

/** The registrar is slow when it has not answered the publisher for this long, and counts as slow for a while after. */
const SLOW = { afterMs: 300, forMs: 3000 };

/** The publisher's view of its registrar: it sends the commands, and keeps what the registrar has last said. */
export class RegistrarLink {
  /** Absent while the source is not active, and until its registrar has first answered. */
  summary: RegistrarSummary | undefined;
  readonly #ports: Pick<SourcePorts, "clock" | "tellRegistrar">;
  /** What every registrar of this source must be told when it begins, by the type of the command. */
  readonly #standing = new Map<string, RegistrarCommand>();
  #isUp = false;
  #toldAtMs = -Infinity;
  #heardAtMs = -Infinity;
  #slowUntilMs = -Infinity;

  constructor(ports: Pick<SourcePorts, "clock" | "tellRegistrar">) {
    this.#ports = ports;
  }

  get isUp(): boolean {
    return this.#isUp;
  }

  /** The members without the source itself, and those of them that can have a session with a standby. */
  get members(): Pick<ActiveStatus, "members" | "modernMembers"> {
    const counts = [...(this.summary?.peersByVersion ?? [])];
    const others = (some: typeof counts): number =>
      Math.max(
        0,
        some.reduce((sum, [, count]) => sum + count, -1),
      );
    return { members: others(counts), modernMembers: others(counts.slice(LINEAGE_VERSION - 1)) };
  }

  isSlow(nowMs: number): boolean {
    if (!this.#isUp || nowMs - this.#heardAtMs > SLOW.afterMs) this.#slowUntilMs = nowMs + SLOW.forMs;
    return nowMs < this.#slowUntilMs;
  }

  setUp(isUp: boolean): void {
    this.#isUp = isUp;
    this.#heardAtMs = this.#ports.clock.now();
  }

  heard(): void {
    const nowMs = this.#ports.clock.now();
    this.isSlow(nowMs);
    this.#heardAtMs = nowMs;
  }

  begin(start: RegistrarStart): void {
    // The tracks come first, because they decide what the registrar of track 0 begins with.
    const tracks = this.#standing.get("tracks");
    if (tracks) this.tell(tracks);
    this.tell({ type: "begin", start });
    for (const command of this.#standing.values()) if (command !== tracks) this.tell(command);
  }

  tell(command: RegistrarCommand): void {
    this.#toldAtMs = this.#ports.clock.now();
    if (this.#isUp) this.#ports.tellRegistrar(command);
  }

  /** Tells this registrar and every later one, unless it has been told the same. */
  set(command: Extract<RegistrarCommand, { type: "input" | "sources" | "tracks" }>): void {
    if (JSON.stringify(command) === JSON.stringify(this.#standing.get(command.type))) return;
    this.#standing.set(command.type, command);
    this.tell(command);
  }

  /** Shows the registrar that the publisher runs, unless another command has just done so. */
  tick(nowMs: number): void {
    if (nowMs - this.#toldAtMs >= STATUS_MS / 2) this.tell({ type: "tick" });
  }
}
