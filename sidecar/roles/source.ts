import type { Input as InputReport, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { Packager } from "../media/cutting/packager.ts";
import { Input } from "../media/ingest/input.ts";
import { parseSourceUrl, SourceUrlError, type SourceLocation } from "../media/ingest/source-url.ts";
import { Registrar } from "../overlay/registrar/registrar.ts";
import { serveRegistrar } from "../transport/registrar-server.ts";
import { signer } from "../transport/signing.ts";
import { Alarm, now } from "./alarm.ts";
import { PeerShell } from "./peer-shell.ts";
import type { Pod, Running } from "./pod.ts";
import { RegistrarShell } from "./registrar-shell.ts";

export interface SourceOptions {
  readonly url: string;
  readonly privateKey: string;
  readonly settings: Settings;
}

/** Input, then the packager, then the signature, then the source's own peer. The registrar runs beside them. */
export function startSource(pod: Pod, options: SourceOptions): Running {
  let { settings } = options;
  const epoch = Date.now();
  const sign = signer(options.privateKey);

  const registrar = new Registrar({ epoch, publicKey: pod.options.publicKey }, settings, now());
  const sessions = new RegistrarShell(registrar, pod, (listed) => packager.follow(listed));
  const peer = new PeerShell(pod, { openSession: sessions.openLocalSession });
  // The source's own join is answered now, so that its peer knows the epoch before the first block.
  sessions.advance();

  const packager: Packager = new Packager(epoch, settings, (unsigned) => {
    const block = sign(unsigned);
    registrar.published(block, now());
    peer.publish(block);
    if (block.segmentStart) configurePackager();
  });
  const configurePackager = (): void =>
    packager.configure({ ...settings, stripes: registrar.stripes }, registrar.meanBitrateBps);
  configurePackager();
  const alarm = new Alarm(() => drivePackager((nowMs) => packager.advance(nowMs)));
  const drivePackager = (step: (nowMs: number) => void): void => {
    step(now());
    alarm.by(packager.dueAtMs);
  };

  const dropped = pod.metrics.counter("droppedInput");
  const input = new Input(locationOf(options.url), settings.nominalBitrateBps, {
    data: (chunk) => drivePackager((nowMs) => dropped.inc(packager.push(chunk, nowMs))),
    interrupt: () => drivePackager((nowMs) => packager.interrupt(nowMs)),
  });
  const inputReport = (): InputReport => {
    const problem = input.problem(packager.state(now()));
    return { live: problem === undefined, problem: problem ?? "" };
  };
  const stopping = new AbortController();
  void input.run(stopping.signal);

  serveRegistrar(pod.grpc, {
    accept: (session) => sessions.accept(session),
    configure: (steered) => {
      settings = steered;
      registrar.configure(settings, now());
      sessions.advance();
    },
    report: () => registrar.report(inputReport(), now()),
  });
  pod.metrics.gauge("inputUp", () => Number(inputReport().live));
  pod.metrics.gauge("vertices", () => registrar.report(inputReport(), now()).shape?.cube?.vertices ?? 0);

  return {
    get ready() {
      return peer.ready;
    },
    // Nobody can take over from the source, and the sooner it stops the sooner its successor starts.
    drain: () => Promise.resolve(),
    close: () => {
      stopping.abort();
      for (const part of [peer, sessions]) part.close();
      alarm.stop();
    },
  };
}

/** A URL from a user's own Secret has been checked by nobody. */
function locationOf(url: string): SourceLocation {
  try {
    return parseSourceUrl(url);
  } catch (error) {
    throw error instanceof SourceUrlError ? new SourceUrlError(`HALOCAST_URL ${error.message}`) : error;
  }
}
