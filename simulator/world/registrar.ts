import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { Finding, RegistrarAction } from "../../sidecar/core/registrar/state/actions.ts";
import type { Origin } from "../../sidecar/core/registrar/membership/admission.ts";
import { Registrar, REGISTRAR_TICK_MS } from "../../sidecar/core/registrar/registrar.ts";
import { ChannelRegistrar } from "../../sidecar/drivers/channel-registrar.ts";
import type { RegistrarEvent } from "../../sidecar/drivers/registrar-messages.ts";
import type { Session, SessionListener } from "../../sidecar/drivers/ports.ts";
import { TOPOLOGIES } from "../../topologies/index.ts";
import { seededRandom } from "../../common/base/random.ts";
import { COST_MS } from "./cpu.ts";
import type { Host, World } from "./host.ts";
import { Pipe, REFUSAL_MS } from "./pipe.ts";

const NOTHING = new Uint8Array();

/** A source's registrar process: the production registrar and its driver, on virtual sessions. */
export class VirtualRegistrar {
  readonly driver: ChannelRegistrar;
  readonly #world: World;
  readonly #host: Host;
  readonly #hosts = new WeakMap<Origin, Host>();
  /** The actions of this batch that the registrar of track 0 has for a host. */
  readonly #directed: [Host, RegistrarAction][] = [];
  #isAlive = true;
  #isDue = false;
  /** The events that wait for a process that is starting. Invariant: this is set exactly while it is. */
  #held: (() => void)[] | undefined;

  /** `host` is the source's own, with which the registrar shares the pod's CPU, clock and fate in a freeze. */
  constructor(world: World, host: Host, skewMs: number, tellPublisher: (event: RegistrarEvent) => void) {
    this.#world = world;
    this.#host = host;
    const unsigned = { signRecord: () => NOTHING, secret: NOTHING, topologies: TOPOLOGIES, stratumOf: world.ranking };
    this.driver = new ChannelRegistrar({
      clock: { now: () => world.clock.nowMs + skewMs },
      // The driver only ever asks for its next tick, which the loop below gives it.
      alarm: { soon: () => this.#advanceSoon(), by: () => undefined },
      createRegistrar: (start, nowMs) =>
        new Registrar(
          { ...start, ...unsigned, ownsOutsidePort: !world.hasService, random: seededRandom(0) },
          start.settings,
          nowMs,
        ),
      tellPublisher,
      observe: (action, origin, track) => this.#observe(action, origin, track),
    });
    world.clock.every(REGISTRAR_TICK_MS, () => {
      this.#handle(() => this.#advanceSoon());
      return this.#isAlive;
    });
  }

  /** Keeps all events waiting until `release`. */
  hold(): void {
    this.#held = [];
  }

  release(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const event of held) this.#handle(event);
  }

  kill(): void {
    this.#isAlive = false;
    this.driver.closeSessions("the connection ended");
  }

  /** Opens a session from a host, perhaps by way of a standby that forwards it, and returns the host's end. */
  accept(host: Host, listener: SessionListener<RegistrarMessage>, via?: Host): Session<PeerMessage> {
    let isOpen = true;
    const endAtPeer = (): void => {
      if (isOpen) listener.onClosed("the connection ended");
      isOpen = false;
    };
    if (!this.#isAlive) {
      this.#world.clock.after(REFUSAL_MS, endAtPeer);
      return { send: () => undefined, close: () => void (isOpen = false) };
    }
    const endAtRegistrar = (): void => this.#handle(() => registrar.onClosed("the connection ended"));
    const broke = (): void => [endAtRegistrar, endAtPeer].forEach((end) => end());
    const near = via ?? this.#host;
    const up = new Pipe(this.#world, host, near, broke);
    const down = new Pipe(this.#world, near, host, broke);
    const onward = via ? new Pipe(this.#world, via, this.#host, broke) : undefined;
    const back = via ? new Pipe(this.#world, this.#host, via, broke) : undefined;
    const relayed = (pipe: Pipe | undefined, next: () => void): void =>
      !pipe ? next() : via?.isAlive ? pipe.signal(next) : broke();
    up.handshake();
    this.#host.cpu.charge(COST_MS.handshake);
    const origin = { ...host.origin };
    this.#hosts.set(origin, host);
    const session: Session<RegistrarMessage> = {
      send: (message) => relayed(back, () => down.signal(() => isOpen && listener.onMessage(message))),
      close: () => relayed(back, () => down.signal(endAtPeer)),
    };
    const registrar = this.driver.accept(session, origin);
    return {
      send: (message) => {
        const deliver = (): void => relayed(onward, () => this.#handle(() => registrar.onMessage(message)));
        if (message.body?.$case === "probePacket") up.send(message.body.value.padding.length, deliver);
        else up.signal(deliver);
      },
      close: () => {
        isOpen = false;
        up.signal(() => relayed(onward, endAtRegistrar));
      },
    };
  }

  #handle(event: () => void): void {
    if (this.#held) return void this.#held.push(event);
    this.#host.cpu.run(COST_MS.event, () => this.#isAlive && event());
  }

  #advanceSoon(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    this.#world.clock.after(0, () => {
      this.#isDue = false;
      if (!this.#isAlive || this.#host.isFrozen) return;
      this.driver.advance();
      this.#world.watcher.directed(this.#directed.splice(0), this);
    });
  }

  #observe(action: RegistrarAction, origin: Origin | undefined, track: number): void {
    if (isFinding(action)) this.#world.watcher.found(action);
    const host = origin && this.#hosts.get(origin);
    if (!host) return;
    if (track === 0) this.#directed.push([host, action]);
    this.#host.cpu.charge(COST_MS.event);
  }
}

function isFinding(action: RegistrarAction): action is Finding {
  return ["badLink", "demoted", "shed", "excused", "warned", "blacklisted"].includes(action.type);
}
