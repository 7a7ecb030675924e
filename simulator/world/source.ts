import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { SourceMessage } from "../../proto/generated/halocast/v1/standby.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import { Registrar } from "../../sidecar/core/registrar/registrar.ts";
import type { Cancel, Session, SessionListener } from "../../sidecar/drivers/ports.ts";
import type { FollowListener } from "../../sidecar/drivers/source-ports.ts";
import { SourceDriver } from "../../sidecar/drivers/source-driver.ts";
import type { Host, SourceProcess, World } from "./host.ts";
import { Pipe, REFUSAL_MS } from "./pipe.ts";
import { CLOUD } from "./network.ts";
import type { VirtualInput } from "./input.ts";
import { VirtualMedia } from "./media.ts";
import { VirtualRegistrar } from "./registrar.ts";

const NOTHING = new Uint8Array();

/** What a source needs from the swarm round it. */
export interface SourceWorld extends World {
  readonly input: VirtualInput;
  /** The source with the latest term. */
  readonly source: VirtualSource;
  /** The living source at an address. */
  sourceAt(address: string): VirtualSource | undefined;
  newEpoch(): number;
}

/** The blocks that sources have sent to one another, by their encoded bytes, since the simulator decodes none. */
const SENT = new WeakMap<object, SignedBlock>();

/** One source pod: the production driver with a virtual input, beside the source's own host and its registrar. */
export class VirtualSource implements SourceProcess {
  readonly host: Host;
  readonly driver: SourceDriver;
  readonly media: VirtualMedia;
  readonly #world: SourceWorld;
  /** Ends the streams that this source sends to others. */
  readonly #followers = new Set<() => void>();
  readonly #skewMs: number;
  #registrar: VirtualRegistrar;
  #alarmAtMs = Infinity;

  /** The source's input comes `feedDelayMs` later than the encoder's, and its clock is `skewMs` ahead of the world's. */
  constructor(world: SourceWorld, host: Host, settings: Settings, feedDelayMs = 0, skewMs = 0) {
    const { clock } = world;
    this.#world = world;
    this.#skewMs = skewMs;
    this.host = host;
    host.source = this;
    this.media = new VirtualMedia(world, host, feedDelayMs, (block, streamMs) => this.#publish(block, streamMs));
    const identity = { address: host.contact.address, forwardingKey: NOTHING, generation: 1 };
    this.driver = new SourceDriver(identity, settings, {
      clock: { now: () => clock.nowMs + skewMs },
      alarm: {
        soon: () => this.#setAlarm(clock.nowMs),
        by: (atMs) => this.#setAlarm(atMs - skewMs),
        stop: () => undefined,
      },
      media: this.media,
      peer: host.tracks,
      observer: { onDrained: () => host.kill() },
      follow: (address, listener) => this.#follow(address, listener),
      decode: ({ block }) => SENT.get(block) as SignedBlock,
      tellRegistrar: (command) => this.#registrar.driver.command(command),
      newSigner: () => ({ publicKey: "", privateKey: "", sign: (block) => this.#sign(block) }),
      newEpoch: () => world.newEpoch(),
    });
    this.driver.inputChanged({ live: true, problem: "" });
    this.#registrar = this.#startRegistrar();
    this.driver.setRegistrarUp(true);
    this.driver.advance();
  }

  get registrar(): Registrar | undefined {
    return this.#registrar.driver.registrar;
  }

  get isUp(): boolean {
    return this.host.isAlive && !this.host.isFrozen;
  }

  /** Answers the operator's Steer call, if the source is up and active. */
  steer(settings: Settings): Report | undefined {
    if (!this.isUp) return undefined;
    this.driver.configure(settings);
    const input = { live: true, problem: "", onBackup: false, warning: "" };
    const report = this.#registrar.driver.report(input);
    return report && { ...report, source: this.driver.state };
  }

  /** Opens a session from a host to this source's registrar, and returns the host's end. */
  accept(host: Host, listener: SessionListener<RegistrarMessage>, via?: Host): Session<PeerMessage> {
    return this.#registrar.accept(host, listener, via);
  }

  /** Ends the registrar's process, and starts another that is ready after this time. Connections wait for that one. */
  restartRegistrar(afterMs: number): void {
    this.#registrar.kill();
    this.driver.setRegistrarUp(false);
    const next = (this.#registrar = this.#startRegistrar());
    next.hold();
    this.#world.clock.after(afterMs, () =>
      this.host.act(() => {
        this.driver.setRegistrarUp(true);
        next.release();
      }),
    );
  }

  onWelcome(epoch: number): void {
    this.driver.onPeerWelcomed(epoch);
  }

  leave(): void {
    this.driver.leave();
  }

  close(): void {
    this.driver.close();
    this.#registrar.kill();
    for (const end of this.#followers) end();
  }

  #startRegistrar(): VirtualRegistrar {
    return new VirtualRegistrar(this.#world, this.host, this.#skewMs, (event) => this.driver.onRegistrarEvent(event));
  }

  #publish(block: Block, streamMs: number): void {
    if (this.#world.source === this) this.#world.watcher.encoded(block);
    this.host.act(() => this.driver.publish(this.#skewed(block), streamMs));
  }

  /** The block with its timestamp on this source's clock. */
  #skewed(block: Block): Block {
    return this.#skewMs === 0 ? block : { ...block, timestampMs: block.timestampMs + this.#skewMs };
  }

  #sign(block: Block): SignedBlock {
    const signed = this.#world.input.framing.sign(block, this.media.logPosition);
    SENT.set(signed.encoded, signed);
    return signed;
  }

  /** Opens a stream of another source's messages. */
  #follow(address: string, listener: FollowListener): Cancel {
    const { clock, network } = this.#world;
    const other = this.#world.sourceAt(address);
    let isOpen = true;
    const endHere = (isGone: boolean): void =>
      this.host.act(() => isOpen && ((isOpen = false), listener.onEnd(isGone)));
    if (!other) {
      clock.after(REFUSAL_MS, () => endHere(!network.isCut(this.host.place, CLOUD)));
      return () => (isOpen = false);
    }
    let stopSending: Cancel = () => undefined;
    const endThere = (): void => void (other.#followers.delete(reset), stopSending());
    const reset = (): void => down.signal(() => endHere(false));
    const broke = (): void => void (endThere(), endHere(false));
    const up = new Pipe(this.#world, this.host, other.host, broke);
    const down = new Pipe(this.#world, other.host, this.host, broke);
    const send = (message: SourceMessage): void =>
      down.signal(() => this.host.act(() => isOpen && listener.onMessage(message)));
    up.handshake();
    up.signal(() => {
      if (!other.host.isAlive) return reset();
      other.#followers.add(reset);
      other.host.act(() => (stopSending = other.driver.accept(this.host.contact.address, send)));
    });
    return () => {
      isOpen = false;
      up.signal(() => other.host.act(endThere));
    };
  }

  #setAlarm(atMs: number): void {
    if (atMs >= this.#alarmAtMs) return;
    this.#alarmAtMs = atMs;
    const ring = (): void => {
      this.#alarmAtMs = Infinity;
      this.driver.advance();
    };
    this.#world.clock.at(atMs, () => this.#alarmAtMs === atMs && this.host.act(ring, 0));
  }
}
