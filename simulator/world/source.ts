import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import { seededRandom } from "../../common/base/random.ts";
import type { RegistrarAction, Finding } from "../../sidecar/core/registrar/state/actions.ts";
import { REGISTRAR_TICK_MS, Registrar } from "../../sidecar/core/registrar/registrar.ts";
import { COST_MS } from "./cpu.ts";
import type { Host } from "./host.ts";
import { Pipe } from "./pipe.ts";
import type { Session, SessionListener, World } from "./world.ts";
import { TOPOLOGIES } from "../../topologies/index.ts";

const NOTHING = new Uint8Array();

interface Caller {
  readonly host: Host;
  readonly down: Pipe;
  readonly listener: SessionListener;
}

/** One epoch of the source: the production `Registrar`, on virtual sessions, beside the source's own host. */
export class VirtualSource {
  readonly host: Host;
  readonly epoch: number;
  readonly registrar: Registrar;
  readonly #world: World;
  readonly #callers = new Map<number, Caller>();
  #nextSession = 1;
  #isDue = false;

  constructor(world: World, host: Host, epoch: number, settings: Settings) {
    this.#world = world;
    this.host = host;
    this.epoch = epoch;
    this.registrar = new Registrar(
      {
        epoch,
        publicKey: "",
        signRecord: () => NOTHING,
        secret: NOTHING,
        random: seededRandom(0),
        generation: 1,
        topologies: TOPOLOGIES,
        stratumOf: world.ranking,
      },
      settings,
      world.clock.nowMs,
    );
    this.registrar.inputChanged({ live: true, problem: "" });
    world.clock.every(REGISTRAR_TICK_MS, () => {
      if (host.isAlive) this.#handle(() => undefined);
      else for (const session of this.#callers.keys()) this.#end(session);
      return host.isAlive;
    });
  }

  get isUp(): boolean {
    return this.host.isAlive && !this.host.isFrozen;
  }

  publish(block: SignedBlock): void {
    if (!this.isUp) return;
    this.registrar.published(block, this.#world.clock.nowMs);
    this.host.act((nowMs) => this.host.peer.publish(block, nowMs));
  }

  /** The operator's call. */
  steer(settings: Settings): Report | undefined {
    if (!this.isUp) return undefined;
    const { nowMs } = this.#world.clock;
    this.registrar.configure(settings, nowMs);
    this.#handle(() => undefined);
    return this.registrar.report({ live: true, problem: "", onBackup: false, warning: "" }, nowMs);
  }

  accept(host: Host, listener: SessionListener): Session {
    const session = this.#nextSession++;
    this.registrar.sessionOpened(session, host.origin);
    this.host.cpu.charge(COST_MS.handshake);
    let isOpen = true;
    const whileOpen: SessionListener = {
      hear: (message) => isOpen && listener.hear(message),
      closed: () => {
        if (isOpen) listener.closed();
        isOpen = false;
      },
    };
    const left = (): void =>
      this.#handle(() => {
        if (this.#callers.delete(session)) this.registrar.sessionClosed(session);
      });
    const broke = (): void => [left, () => whileOpen.closed()].forEach((end) => end());
    const up = new Pipe(this.#world, host, this.host, broke);
    up.handshake();
    this.#callers.set(session, { host, down: new Pipe(this.#world, this.host, host, broke), listener: whileOpen });
    return {
      tell: (message) => {
        const hear = (): void =>
          this.#handle(() => {
            if (this.#callers.has(session)) this.registrar.hear(session, message, this.#world.clock.nowMs);
          });
        if (message.body?.$case === "probePacket") up.send(message.body.value.padding.length, hear);
        else up.signal(hear);
      },
      close: () => {
        isOpen = false;
        up.signal(left);
      },
    };
  }

  /** The registrar shares the CPU of the source's host. */
  #handle(event: () => void): void {
    this.host.cpu.run(COST_MS.event, event, this.#advanceSoon);
  }

  readonly #advanceSoon = (): void => {
    if (this.#isDue) return;
    this.#isDue = true;
    this.#world.clock.after(0, () => {
      this.#isDue = false;
      if (this.isUp) this.#advance();
    });
  };

  #advance(): void {
    const directed: [Host, RegistrarAction][] = [];
    for (const action of this.registrar.advance(this.#world.clock.nowMs)) {
      if (isFinding(action)) this.#world.watcher.found(action);
      const caller = "session" in action ? this.#callers.get(action.session) : undefined;
      if (!caller) continue;
      directed.push([caller.host, action]);
      this.host.cpu.charge(COST_MS.event);
      if (action.type === "tell") caller.down.signal(() => caller.listener.hear(action.message));
      if (action.type === "drop") this.#end(action.session);
    }
    this.#world.watcher.directed(directed);
  }

  #end(session: number): void {
    const caller = this.#callers.get(session);
    this.#callers.delete(session);
    caller?.down.signal(() => caller.listener.closed());
  }
}

function isFinding(action: RegistrarAction): action is Finding {
  return ["badLink", "demoted", "shed", "excused", "warned", "blacklisted"].includes(action.type);
}
