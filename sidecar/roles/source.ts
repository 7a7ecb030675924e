import { randomBytes } from "node:crypto";
import type { Input as InputReport, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { Alarm, now } from "../../common/process/alarm.ts";
import { authorityHolder, type Authority } from "../../common/identity/authority.ts";
import { Issuer } from "../certificates/issuer.ts";
import { Renewal } from "../certificates/renewal.ts";
import { BacklogPacer } from "../media/packaging/backlog-pacer.ts";
import { Packager } from "../media/packaging/packager.ts";
import type { RenditionChoice } from "../media/hls/ladder.ts";
import { Inputs } from "../media/ingest/inputs.ts";
import { stalledMs } from "../media/ingest/base/running-time.ts";
import type { StreamRate } from "../media/ingest/base/receive-buffer.ts";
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

export interface SourceOptions extends RenditionChoice {
  readonly url: string;
  readonly secretFolder?: string;
  readonly backupUrl?: string;
  readonly backupSecretFolder?: string;
  readonly trustedHosts?: readonly string[];
  readonly backupTrustedHosts?: readonly string[];
  readonly programme?: number;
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
      if (action.type === "listed" && packager.follow(action.position, now())) inputs.rewind();
      logAction(action);
    },
  });
  const credential = { ...authorityHolder(id, "source"), key, generation, expiresAtMs: Infinity };
  const openSession = registrarDriver.localSessions({ credential, host: "" });
  const { peer, driver, close } = startPeer(pod, { openSession, registrar: address, renewal });
  // The source's own join is answered now, so that its peer knows the epoch before the first block.
  registrarDriver.advance();

  const rate = { bitrateBps: () => registrar.meanBitrateBps, latencyMs: () => settings.latencyMs };
  const pacer = new BacklogPacer(stalledMs, rate.latencyMs, (unsigned, streamMs) => {
    const block = signer.sign(unsigned);
    registrar.published({ ...block, streamMs }, now());
    driver.publish(block);
    if (block.segmentStart ?? block.chunk?.bundle) configurePackager();
  });
  const pacing: Alarm = new Alarm(() => {
    pacer.advance(now());
    pacing.by(pacer.dueAtMs);
  });
  const packaging = { epoch, settings, programme: options.programme, stalledMs };
  const packager: Packager = new Packager(packaging, (block, streamMs) => {
    pacer.push(block, streamMs, now());
    pacing.by(pacer.dueAtMs);
  });
  const configurePackager = (): void => packager.configure(settings, registrar.meanBitrateBps, registrar.stripes);
  configurePackager();

  const inputs = inputsOf(options, rate, packager);
  const stopping = new AbortController();
  void inputs.run(stopping.signal, (report) => {
    registrar.inputChanged(report);
    logInput(pod, report);
  });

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
    report: () => registrar.report(inputs.report, now()),
  });
  pod.metrics.gauge("inputUp", () => Number(inputs.report.live && !inputs.report.problem));
  pod.metrics.gauge("onBackup", () => Number(inputs.report.onBackup));
  pod.metrics.gauge("droppedInput", () => inputs.droppedBytes);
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
      pacing.stop();
      stopServing();
    },
  };
}

function inputsOf(options: SourceOptions, rate: StreamRate, packager: Packager): Inputs {
  const { backupUrl, backupSecretFolder, backupTrustedHosts, programme, settings } = options;
  const backup = backupUrl && { url: backupUrl, secretFolder: backupSecretFolder, trustedHosts: backupTrustedHosts };
  const shared = { nominalBitrateBps: settings.nominalBitrateBps, programme, renditions: options, rate };
  return new Inputs(options, backup || undefined, shared, packager);
}

function logInput({ log }: Pod, { live, onBackup, problem, warning }: InputReport): void {
  if (!live) log.warn({ problem }, "no input");
  else if (problem) log.warn({ problem }, "the input cannot be played");
  else if (warning) log.warn({ onBackup, problem: warning }, "the input is up, with a problem");
  else log.info("the input is up");
}
