import { randomBytes } from "node:crypto";
import type { Input as InputReport, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { Alarm, now } from "../../common/process/alarm.ts";
import { authorityHolder, type Authority } from "../../common/identity/authority.ts";
import { Issuer } from "../certificates/issuer.ts";
import { Renewal } from "../certificates/renewal.ts";
import { BlockProducer, type InputOptions } from "../media/ingest/block-producer.ts";
import { OUTSIDE_NATS } from "../../common/model/reachability.ts";
import { keyedRandom } from "../../common/base/random.ts";
import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { Registrar } from "../core/registrar/registrar.ts";
import { serveRegistrar } from "../grpc/registrar-server.ts";
import { EpochSigner } from "../signing/signatures.ts";
import { RegistrarDriver } from "../drivers/registrar-driver.ts";
import { observeRegistrar } from "../metrics/registrar-observer.ts";
import { startPeer } from "./peer.ts";
import type { Pod, Running } from "./pod.ts";
import { TOPOLOGIES } from "../../topologies/index.ts";

export interface SourceOptions extends InputOptions {
  readonly authority: Authority;
  readonly settings: Settings;
}

/**
 * Starts the source. A block goes from the input to the packager, the pacer, the signer and the source's own peer. The
 * registrar and the certificate issuer run in the same process.
 */
export function startSource(pod: Pod, options: SourceOptions): Running {
  let { settings } = options;
  const epoch = Date.now();
  const signer = new EpochSigner();
  const { id, key, address } = pod.contact;
  const { identity } = pod.endpoint;
  const { generation } = options.authority;
  const issuer = new Issuer(options.authority, () => settings);
  const renewal = new Renewal(
    identity,
    () => issuer.issueOwn(id, identity.publicDer),
    (error) => pod.fail(String(error)),
  );

  const { publicKey } = signer;
  const epochConfig = {
    epoch,
    generation,
    publicKey,
    signRecord: signer.signRecord.bind(signer),
    secret: randomBytes(32),
  };
  const registrar = new Registrar(
    { ...epochConfig, topologies: TOPOLOGIES, maxPeers: MAX_PEERS, random: keyedRandom(randomBytes(32)) },
    settings,
    now(),
  );
  const logAction = observeRegistrar(pod.metrics, pod.log);
  const registrarAlarm = new Alarm(() => registrarDriver.advance());
  const registrarDriver: RegistrarDriver = new RegistrarDriver(registrar, {
    clock: { now },
    alarm: registrarAlarm,
    observe: (action) => {
      if (action.type === "listed") producer.numberOnFrom(action.position);
      logAction(action);
    },
  });
  const credential = { ...authorityHolder(id, "source"), key, generation, expiresAtMs: Infinity };
  const openSession = registrarDriver.localSessions({ credential, host: "" });
  const { peer, driver, close } = startPeer(pod, { openSession, registrar: address, renewal });
  // The source's own join is answered now, so that its peer knows the epoch before the first block.
  registrarDriver.advance();

  const rate = { bitrateBps: () => registrar.meanBitrateBps, latencyMs: () => settings.latencyMs };
  const producer: BlockProducer = new BlockProducer(options, rate, (unsigned, streamMs) => {
    const block = signer.sign(unsigned);
    registrar.published({ ...block, streamMs }, now());
    driver.publish(block);
    if (block.segmentStart ?? block.chunk?.bundle) configurePackager();
  });
  const configurePackager = (): void => producer.configure(settings, registrar.meanBitrateBps, registrar.stripes);
  configurePackager();

  const stopping = new AbortController();
  void producer.run(stopping.signal, (report) => {
    registrar.inputChanged(report);
    logInput(pod, report);
  });
  producer.begin({ epoch, sequence: 0, continuesLog: false });

  const stopServing = serveRegistrar(pod.endpoint, {
    issuer,
    accept: (session, origin) => registrarDriver.accept(session, origin),
    entrust: (authority) => {
      issuer.authority = authority;
      renewal.hurry();
      registrar.rotate(authority.generation, now());
      pod.log.info({ generation: authority.generation }, "took up a new authority");
    },
    configure: (steered) => {
      if (steered.certificateLifetimeMs < settings.certificateLifetimeMs) renewal.hurry();
      settings = steered;
      registrarDriver.configure(settings);
    },
    report: () => registrar.report(producer.report, now()),
  });
  pod.metrics.gauge("inputUp", () => Number(producer.report.live && !producer.report.problem));
  pod.metrics.gauge("onBackup", () => Number(producer.report.onBackup));
  pod.metrics.gauge("droppedInput", () => producer.droppedBytes);
  pod.metrics.gauge("vertices", () => registrar.shape.cube?.vertices ?? 0);
  pod.metrics.gauge("peers", () =>
    [...registrar.peersByVersion].map(([label, count]) => [{ protocol_version: label }, count]),
  );
  pod.metrics.gauge("outsideEdges", () => OUTSIDE_NATS.map((nat) => [{ nat }, registrar.outsideEdges[nat]]));
  pod.metrics.gauge("invitationExpiry", () => registrar.outsideEdges.firstExpiryMs / 1000);

  return {
    get ready() {
      return peer.ready;
    },
    // Nobody can take over from the source, and the sooner it stops the sooner its successor starts.
    drain: () => Promise.resolve(),
    close: () => {
      stopping.abort();
      close();
      registrarAlarm.stop();
      stopServing();
    },
  };
}

function logInput({ log }: Pod, { live, onBackup, problem, warning }: InputReport): void {
  if (!live) log.warn({ problem }, "no input");
  else if (problem) log.warn({ problem }, "the input cannot be played");
  else if (warning) log.warn({ onBackup, problem: warning }, "the input is up, with a problem");
  else log.info("the input is up");
}
