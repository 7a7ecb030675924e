import { randomBytes } from "node:crypto";
import { Report, type Input, type Settings, type SourceState } from "../../../proto/generated/halocast/v1/report.ts";
import { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { Certificate } from "../../../proto/generated/halocast/v1/enrolment.ts";
import { Alarm, now, pause } from "../../../common/process/alarm.ts";
import { Authority, authorityHolder } from "../../../common/identity/authority.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { BlockProducer, type InputOptions } from "../../media/ingest/block-producer.ts";
import { EpochSigner } from "../../signing/signatures.ts";
import { INPUT_OBSTACLES } from "../../core/source/standby-readiness.ts";
import { Issuer } from "../../certificates/issuer.ts";
import type { OpenSession, Session, SessionListener } from "../../drivers/ports.ts";
import { Renewal } from "../../certificates/renewal.ts";
import { SourceDriver } from "../../drivers/source-driver.ts";
import { SourceRouter } from "../../grpc/source-router.ts";
import { followSource, serveSources } from "../../grpc/source-streams.ts";
import { serveRegistrar } from "../../grpc/registrar-server.ts";
import { listenOutside, type Pod, type Running } from "../pod.ts";
import { startPeer } from "../peer.ts";
import { monotonicMs, type LaunchRegistrar } from "./ipc.ts";
import { RegistrarSupervisor } from "./registrar-supervisor.ts";
import { forkRegistrar } from "./fork-registrar.ts";
import { logInput, observeSource } from "./observer.ts";

/** The time between tries to listen for outside edges, while the source before this one still has the port. */
const LISTEN_RETRY_MS = 100;

export interface SourceOptions extends InputOptions {
  /** The channel's certificate authority, in PEM. */
  readonly authority: string;
  readonly settings: Settings;
}

/**
 * Starts a source. This process is its publisher: a block goes from the producer to the driver, which signs it, and on
 * to the source's own peer. The registrar runs in a process of its own.
 */
export function startSource(pod: Pod, options: SourceOptions, launch: LaunchRegistrar = forkRegistrar): Running {
  const { endpoint, contact } = pod;
  const { id, key, address } = contact;
  let authorityPem = options.authority;
  const issuer = new Issuer(new Authority(authorityPem), () => driver.settings);
  const { generation } = issuer.authority;

  const registrar: RegistrarSupervisor = new RegistrarSupervisor(pod, launch, {
    options: () => {
      const clockBaseMs = now() - monotonicMs();
      const { channel, gatewayKey, outsideAddress } = pod.options;
      const ofPod = { channel, id, gatewayKey, ownsOutsidePort: Boolean(outsideAddress) };
      return { ...ofPod, authority: authorityPem, settings: driver.settings, clockBaseMs };
    },
    onUp: (isUp) => driver.setRegistrarUp(isUp),
    onEvent: (event) => driver.onRegistrarEvent(event),
  });

  const rate = { bitrateBps: () => driver.meanBitrateBps, latencyMs: () => driver.settings.latencyMs };
  const producer = new BlockProducer(options, rate, (block, streamMs) => driver.publish(block, streamMs));
  const reading = new AbortController();
  let isReading = false;
  // The input is opened only when the source knows its duty, so that a file's first bytes go on the air.
  const readInput = (): void => {
    if (isReading) return;
    isReading = true;
    void producer.run(reading.signal, (report) => {
      driver.inputChanged(report);
      logInput(pod, report);
    });
  };

  const forwardingKey = randomBytes(32);
  const logged = observeSource(pod, () => driver, producer);
  let term = new AbortController();
  let onDrained: (() => void) | undefined;
  const driver: SourceDriver = new SourceDriver({ address, forwardingKey, generation }, options.settings, {
    clock: { now },
    alarm: new Alarm(() => driver.advance()),
    media: producer,
    peer: {
      publish: (block) => own.tracks.publish(block),
      rejoin: () => own.tracks.rejoin(),
      awaitBudget: () => own.tracks.awaitBudget(),
    },
    follow: (other, listener) => followSource(endpoint, other, address, listener),
    decode: ({ block: encoded, signature }) => ({ ...Block.decode(encoded), encoded, signature }),
    tellRegistrar: (command) => registrar.send({ type: "command", command }),
    newSigner: () => new EpochSigner(),
    newEpoch: () => Date.now(),
    observer: {
      onFollowing: (active) => {
        logged.onFollowing(active);
        router.keepOnly(driver.activeSibling?.address);
        readInput();
      },
      onTermBegun: (begun, isTakeover, isExact) => {
        logged.onTermBegun(begun, isTakeover, isExact);
        router.keepOnly(undefined);
        readInput();
        void serveOutside(pod, isTakeover, (term = new AbortController()).signal);
      },
      onTermEnded: (cause) => {
        logged.onTermEnded(cause);
        term.abort();
        // The encoder can reconnect, and the successor can have the port, only when this source has let go of it.
        if (onDrained) reading.abort();
      },
      onDrained: () => onDrained?.(),
    },
  });

  const issueOwn = (): Promise<Certificate> => issuer.issueOwn(id, endpoint.identity.publicDer);
  const renewal = new Renewal(endpoint.identity, issueOwn, (error) => pod.fail(String(error)));
  const origin = { credential: { ...authorityHolder(id, "source"), key, generation, expiresAtMs: Infinity }, host: "" };
  const openSession: OpenSession = (listener) => sessionTo(registrar.accept(sessionTo(listener), origin));
  const own = startPeer(
    pod,
    { openSession, registrar: address, renewal },
    {
      observer: {
        onRegistrarMessage: ({ body }) => body?.$case === "welcome" && driver.onPeerWelcomed(body.value.epoch),
      },
    },
  );

  const router = new SourceRouter(endpoint, {
    forwardingKey,
    activeSibling: () => driver.activeSibling,
    handOver: (socket, hello, from) => registrar.send({ type: "connection", hello, origin: from }, socket),
  });
  serveSources(endpoint, (other, send) => driver.accept(other, send));
  const stopServing = serveRegistrar(
    endpoint,
    { issuer, channel: pod.options.channel, accept: (session, from) => registrar.accept(session, from) },
    {
      entrust: (authority, pem) => {
        issuer.authority = authority;
        authorityPem = pem;
        renewal.hurry();
        registrar.send({ type: "entrust", authority: pem });
        driver.rotate(authority.generation);
        pod.log.info({ generation: authority.generation }, "took up a new authority");
      },
      configure: (settings) => {
        if (settings.certificateLifetimeMs < driver.settings.certificateLifetimeMs) renewal.hurry();
        driver.configure(settings);
      },
      report: async () => {
        const input = producer.report;
        const report = driver.isActive ? await registrar.report(input) : undefined;
        const idle = { epoch: driver.epoch, input, generation: issuer.authority.generation };
        return { ...(report ?? { ...Report.decode(new Uint8Array()), ...idle }), source: stateOf(driver, input) };
      },
    },
  );

  registrar.start();
  driver.advance();
  return {
    get ready() {
      return driver.isReady;
    },
    drain: () => {
      driver.leave();
      return new Promise((resolve) => (onDrained = resolve));
    },
    close: () => {
      for (const controller of [reading, term]) controller.abort();
      driver.close();
      own.close();
      router.keepOnly(undefined);
      registrar.close();
      stopServing();
    },
  };
}

/** Joins the two ends of a session that needs no socket. */
function sessionTo<Message>(listener: SessionListener<Message>): Session<Message> {
  return { send: (message) => listener.onMessage(message), close: (reason) => listener.onClosed(reason) };
}

/** The source's state for the operator. If its input is what keeps a standby from taking over, that says why. */
function stateOf({ state }: SourceDriver, { problem, warning }: Input): SourceState {
  const cause = Object.values(INPUT_OBSTACLES).includes(state.obstacle) && (problem || warning);
  return cause ? { ...state, obstacle: `${state.obstacle}: ${cause.replace(/\.$/, "")}` } : state;
}

/** Listens for outside edges for the length of a term, where no Service leads them to this pod. */
async function serveOutside(pod: Pod, isTakeover: boolean, signal: AbortSignal): Promise<void> {
  const { options, endpoint } = pod;
  while (options.outsideAddress && !signal.aborted) {
    try {
      return await listenOutside(endpoint, options.outsideAddress, signal);
    } catch (error) {
      if (!isTakeover) return pod.fail(messageOf(error));
      await pause(LISTEN_RETRY_MS, signal);
    }
  }
}
