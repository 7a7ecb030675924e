import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import type { Logger } from "pino";
import type { Settings } from "../../../proto/generated/halocast/v1/report.ts";
import type { Certificate } from "../../../proto/generated/halocast/v1/enrolment.ts";
import type { DenyList, PeerMessage, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";
import { Authority } from "../../../common/identity/authority.ts";
import { Alarm, now } from "../../../common/process/alarm.ts";
import { Identity } from "../../../common/identity/identity.ts";
import { MAX_PEERS } from "../../../common/model/channel-limits.ts";
import type { RejectReason } from "../../../common/identity/refusal.ts";
import { TOPOLOGIES } from "../../../topologies/index.ts";
import { keyedRandom } from "../../../common/base/random.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { throughGateway } from "../../../common/gateway/route.ts";
import { Endpoint } from "../../grpc/endpoint.ts";
import { EpochSigner } from "../../signing/signatures.ts";
import { Issuer } from "../../certificates/issuer.ts";
import type { Origin } from "../../core/registrar/membership/admission.ts";
import { Registrar } from "../../core/registrar/registrar.ts";
import type { RegistrarAction } from "../../core/registrar/state/actions.ts";
import type { RegistrarCommand } from "../../drivers/registrar-messages.ts";
import { ChannelRegistrar, type TrackStart } from "../../drivers/channel-registrar.ts";
import { Renewal } from "../../certificates/renewal.ts";
import type { Session, SessionListener } from "../../drivers/ports.ts";
import { isCounted, logRegistrar } from "../../metrics/registrar-observer.ts";
import { serveRegistrar } from "../../grpc/registrar-server.ts";
import { serveRoster } from "../../grpc/roster-server.ts";
import { setOrigin } from "../../grpc/forwarded-origin.ts";
import { monotonicMs, type FromRegistrar, type RegistrarOptions, type ToRegistrar } from "./ipc.ts";

/** How long refusals are gathered, so that a flood of them costs the publisher few messages. */
const REFUSALS_MS = 100;

/**
 * The registrar's half of a source. It has no port of its own: the publisher hands it the peers' connections, and it does
 * their handshakes, their enrolments and their sessions, so that no crowd and no edit takes time from a block.
 */
export class RegistrarRole {
  readonly #tell: (message: FromRegistrar) => void;
  readonly #endpoint: Endpoint;
  readonly #issuer: Issuer;
  readonly #renewal: Renewal;
  readonly #driver: ChannelRegistrar;
  readonly #alarm = new Alarm(() => this.#driver.advance());
  readonly #refusalAlarm = new Alarm(() => this.#tellRefusals());
  readonly #refusals = new Map<RejectReason, number>();
  /** The sessions that the publisher relays, by its number for each. */
  readonly #relayed = new Map<number, SessionListener<PeerMessage>>();
  readonly #stopServing: () => void;
  #settings: Settings;
  #directAddress: string | undefined;
  #denyList: DenyList | undefined;

  constructor(options: RegistrarOptions, log: Logger, tell: (message: FromRegistrar) => void) {
    const authority = new Authority(options.authority);
    const identity = new Identity(authority.root);
    const trackLogs: Logger[] = [];
    const aheadMs = options.clockBaseMs + monotonicMs() - now();
    this.#tell = tell;
    this.#settings = options.settings;
    this.#issuer = new Issuer(authority, () => this.#settings);
    this.#endpoint = new Endpoint(identity, (reason) => {
      this.#refusals.set(reason, (this.#refusals.get(reason) ?? 0) + 1);
      this.#refusalAlarm.by(now() + REFUSALS_MS);
    });
    this.#driver = new ChannelRegistrar({
      clock: { now: () => now() + aheadMs },
      alarm: { soon: () => this.#alarm.soon(), by: (atMs) => this.#alarm.by(atMs - aheadMs) },
      createRegistrar: (start, nowMs) => createRegistrar(start, options, nowMs),
      tellPublisher: (event) => tell({ type: "event", event }),
      observe: (action, _origin, track) => {
        logRegistrar(track === 0 ? log : (trackLogs[track] ??= log.child({ track })))(action);
        this.#observe(action, track);
      },
    });
    this.#stopServing = serveRegistrar(this.#endpoint, {
      issuer: this.#issuer,
      channel: options.channel,
      accept: (session, origin) => this.#driver.accept(session, origin),
      directAddress: () => (this.#driver.registrar ? this.#directAddress : undefined),
    });
    serveRoster(this.#endpoint, (cursor) => this.#driver.registrar?.roster.changes(cursor, this.#driver.nowMs));
    identity.once("certified", () => tell({ type: "ready" }));
    const issueOwn = (): Promise<Certificate> => this.#issuer.issueOwn(options.id, identity.publicDer);
    this.#renewal = new Renewal(identity, issueOwn, (error) => log.error(messageOf(error)));
    this.#alarm.soon();
  }

  onMessage(message: Exclude<ToRegistrar, { type: "start" }>, socket: Socket | undefined): void {
    switch (message.type) {
      case "command":
        return this.#command(message.command);
      case "connection":
        // The connection may have been reset on its way here.
        if (!socket) return;
        socket.pause().unshift(message.hello);
        if (message.origin) setOrigin(socket, message.origin);
        return this.#endpoint.accept(socket);
      case "opened":
        return this.#relay(message.session, message.origin);
      case "message":
        return this.#relayed.get(message.session)?.onMessage(message.message);
      case "closed":
        this.#relayed.get(message.session)?.onClosed(message.reason);
        return void this.#relayed.delete(message.session);
      case "entrust":
        this.#issuer.authority = new Authority(message.authority);
        return this.#renewal.hurry();
      case "report":
        return this.#tell({ type: "report", report: this.#driver.report(message.input) });
    }
  }

  close(): void {
    for (const alarm of [this.#alarm, this.#refusalAlarm]) alarm.stop();
    this.#renewal.stop();
    this.#stopServing();
    this.#endpoint.close();
  }

  #command(command: RegistrarCommand): void {
    const settings =
      command.type === "begin" ? command.start.settings : command.type === "configure" && command.settings;
    if (settings && settings.certificateLifetimeMs < this.#settings.certificateLifetimeMs) this.#renewal.hurry();
    if (settings) this.#settings = settings;
    if (command.type === "sources") this.#directAddress = command.sources.active;
    this.#driver.command(command);
  }

  #relay(session: number, origin: Origin): void {
    const end: Session<RegistrarMessage> = {
      send: (message) => this.#tell({ type: "message", session, message }),
      close: (reason, isTransient) => {
        this.#relayed.delete(session);
        this.#tell({ type: "closed", session, reason, isTransient });
      },
    };
    this.#relayed.set(session, this.#driver.accept(end, origin));
  }

  #observe(action: RegistrarAction, track: number): void {
    if (isCounted(action)) this.#tell({ type: "counted", action });
    const body = action.type === "tell" && track === 0 ? action.message.body : undefined;
    if (body?.$case !== "denyList" || body.value === this.#denyList) return;
    this.#denyList = body.value;
    // A peer that is shut out is first told why, by the actions that follow this one.
    setImmediate(() => this.#endpoint.applyDenyList(body.value));
  }

  #tellRefusals(): void {
    for (const [reason, count] of this.#refusals) this.#tell({ type: "rejected", reason, count });
    this.#refusals.clear();
  }
}

function createRegistrar(
  { settings, privateKey, ...start }: TrackStart,
  { gatewayKey, ownsOutsidePort }: RegistrarOptions,
  nowMs: number,
): Registrar {
  const signer = new EpochSigner(privateKey);
  const secrets = {
    signRecord: signer.signRecord.bind(signer),
    routeThrough: gatewayKey
      ? (gateway: string, inner: string) => throughGateway(gateway, inner, gatewayKey)
      : undefined,
    secret: randomBytes(32),
    random: keyedRandom(randomBytes(32)),
  };
  const termConfig = { ...start, ...secrets, ownsOutsidePort, topologies: TOPOLOGIES, maxPeers: MAX_PEERS };
  return new Registrar(termConfig, settings, nowMs);
}
