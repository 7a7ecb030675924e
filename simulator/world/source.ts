import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import { seededRandom } from "../../common/base/random.ts";
import type { RegistrarAction, Finding } from "../../sidecar/core/registrar/state/actions.ts";
import { REGISTRAR_TICK_MS, Registrar } from "../../sidecar/core/registrar/registrar.ts";
import type { Origin } from "../../sidecar/core/registrar/membership/admission.ts";
import type { Session, SessionListener } from "../../sidecar/drivers/ports.ts";
import { RegistrarDriver } from "../../sidecar/drivers/registrar-driver.ts";
import { TOPOLOGIES } from "../../topologies/index.ts";
import { COST_MS } from "./cpu.ts";
import type { Host, World } from "./host.ts";
import { Pipe } from "./pipe.ts";

const NOTHING = new Uint8Array();

/** One epoch of the source: the production registrar and its driver, on virtual sessions, beside the source's own host. */
export class VirtualSource {
  readonly host: Host;
  readonly epoch: number;
  readonly registrar: Registrar;
  readonly #world: World;
  readonly #driver: RegistrarDriver;
  readonly #hosts = new WeakMap<Origin, Host>();
  /** The actions of this batch that are for a host. */
  readonly #directed: [Host, RegistrarAction][] = [];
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
    this.#driver = new RegistrarDriver(this.registrar, {
      clock: { now: () => world.clock.nowMs },
      // The driver only ever asks for its next tick, which the loop below gives it.
      alarm: { soon: () => this.#advanceSoon(), by: () => undefined },
      observe: (action, origin) => this.#observe(action, origin),
    });
    world.clock.every(REGISTRAR_TICK_MS, () => {
      if (host.isAlive) this.#handle(() => this.#advanceSoon());
      else this.#driver.closeSessions("the connection ended");
      return host.isAlive;
    });
  }

  get isUp(): boolean {
    return this.host.isAlive && !this.host.isFrozen;
  }

  publish(block: SignedBlock): void {
    if (!this.isUp) return;
    this.registrar.published(block, this.#world.clock.nowMs);
    this.host.act(() => this.host.driver.publish(block));
  }

  /** Answers the operator's Steer call, if the source is up. */
  steer(settings: Settings): Report | undefined {
    if (!this.isUp) return undefined;
    const { nowMs } = this.#world.clock;
    this.registrar.configure(settings, nowMs);
    this.#handle(() => this.#advanceSoon());
    return this.registrar.report({ live: true, problem: "", onBackup: false, warning: "" }, nowMs);
  }

  /** Opens a session from a host to the registrar, and returns the host's end. */
  accept(host: Host, listener: SessionListener<RegistrarMessage>): Session<PeerMessage> {
    let isOpen = true;
    const endAtPeer = (): void => {
      if (isOpen) listener.onClosed("the connection ended");
      isOpen = false;
    };
    const endAtRegistrar = (): void => this.#handle(() => registrar.onClosed("the connection ended"));
    const broke = (): void => [endAtRegistrar, endAtPeer].forEach((end) => end());
    const up = new Pipe(this.#world, host, this.host, broke);
    const down = new Pipe(this.#world, this.host, host, broke);
    up.handshake();
    this.host.cpu.charge(COST_MS.handshake);
    this.#hosts.set(host.origin, host);
    const session: Session<RegistrarMessage> = {
      send: (message) => down.signal(() => isOpen && listener.onMessage(message)),
      close: () => down.signal(endAtPeer),
    };
    const registrar = this.#driver.accept(session, host.origin);
    return {
      send: (message) => {
        const deliver = (): void => this.#handle(() => registrar.onMessage(message));
        if (message.body?.$case === "probePacket") up.send(message.body.value.padding.length, deliver);
        else up.signal(deliver);
      },
      close: () => {
        isOpen = false;
        up.signal(endAtRegistrar);
      },
    };
  }

  /** Runs one of the registrar's events on the CPU that it shares with the source's peer. */
  #handle(event: () => void): void {
    this.host.cpu.run(COST_MS.event, event);
  }

  #advanceSoon(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    this.#world.clock.after(0, () => {
      this.#isDue = false;
      if (!this.isUp) return;
      this.#driver.advance();
      this.#world.watcher.directed(this.#directed.splice(0));
    });
  }

  #observe(action: RegistrarAction, origin: Origin | undefined): void {
    if (isFinding(action)) this.#world.watcher.found(action);
    const host = origin && this.#hosts.get(origin);
    if (!host) return;
    this.#directed.push([host, action]);
    this.host.cpu.charge(COST_MS.event);
  }
}

function isFinding(action: RegistrarAction): action is Finding {
  return ["badLink", "demoted", "shed", "excused", "warned", "blacklisted"].includes(action.type);
}
