import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Position } from "../../common/model/reachability.ts";
import { COST_MS, type Cpu } from "./cpu.ts";
import type { VirtualNatDiscovery } from "./nat-discovery.ts";
import { tripsToOpen } from "./nat.ts";
import { Pipe, type Medium, type PipeEnd } from "./pipe.ts";

/** A simulated process, as the transports see it. */
export interface Process extends PipeEnd {
  readonly contact: Contact;
  readonly position: Position;
  /** Absent in a process that only gossips. */
  readonly discovery?: VirtualNatDiscovery;
  readonly cpu: Cpu;
  act(event: () => void, costMs?: number): void;
}

/** One call to another process, with a pipe each way. */
export interface Call<Remote> {
  readonly remote: Remote;
  readonly up: Pipe;
  readonly down: Pipe;
}

/** The connections that one process has opened: one to each other process, from the first call on. */
export class VirtualConnections<Remote extends Process> {
  readonly #world: Medium & { readonly hosts: ReadonlyMap<string, Remote> };
  readonly #local: Process;
  readonly #onDial: () => void;
  readonly #openAtMs = new WeakMap<Process, number>();

  constructor(world: Medium & { readonly hosts: ReadonlyMap<string, Remote> }, local: Process, onDial: () => void) {
    this.#world = world;
    this.#local = local;
    this.#onDial = onDial;
  }

  /** Begins a call. Returns nothing if the other process is dead, or the NATs do not let the connection through. */
  call({ key, approach, isRouted }: Contact, onBreak: () => void): Call<Remote> | undefined {
    const remote = this.#world.hosts.get(key);
    const trips = isRouted
      ? remote?.discovery && this.#local.discovery?.tripsToOpen(remote.discovery, approach)
      : remote && tripsToOpen(this.#local.position, remote.position, approach);
    if (!remote || trips === undefined) return undefined;
    const up = new Pipe(this.#world, this.#local, remote, onBreak);
    const openAtMs = this.#openAtMs.get(remote);
    if (openAtMs === undefined) {
      this.#openAtMs.set(remote, up.handshake(trips));
      for (const { cpu } of [this.#local, remote]) cpu.charge(COST_MS.handshake);
      this.#onDial();
    } else up.holdUntil(openAtMs);
    return { remote, up, down: new Pipe(this.#world, remote, this.#local, onBreak) };
  }
}
