import { randomBytes, type KeyObject } from "node:crypto";
import type { DistributionReport } from "../../../proto/generated/halocast/v1/distribution.ts";
import { keyedRandom } from "../../../common/base/random.ts";
import { throughGateway } from "../../../common/gateway/route.ts";
import { publicDerOf } from "../../../common/identity/keys.ts";
import type { OriginList } from "../../../common/model/file-origins.ts";
import { transferSwarm } from "../../../common/model/swarm.ts";
import { Alarm, now } from "../../../common/process/alarm.ts";
import { DistributionMembers } from "../../core/distribution/distribution-members.ts";
import type { UsableSettings } from "../../core/distribution/distribution-settings.ts";
import { TransferRegistrarDriver } from "../../drivers/transfer-registrar-driver.ts";
import { signRelease } from "../../files/manifest/release.ts";
import { Spooler } from "../../files/origin/spooler.ts";
import { FileLibrary } from "../../files/store/library.ts";
import { GrpcDistributionServer } from "../../grpc/distribution-server.ts";
import { EpochSigner } from "../../signing/signatures.ts";
import { followLoad } from "../heap.ts";
import { listenOutside, type Pod, type Running } from "../pod.ts";
import { serveCertificates } from "../pool-certificates.ts";
import { KeptTransfer } from "./kept-transfer.ts";

export interface FileSourceOptions {
  readonly distribution: string;
  readonly distributionVersion: string;
  /** The pool's certificate authority, in PEM. */
  readonly authority: string;
  /** The version's Ed25519 key, which signs its manifest. */
  readonly signingKey: KeyObject;
  readonly files: OriginList;
  readonly secretFolder?: string | undefined;
  readonly spoolFolder: string;
  readonly settings: UsableSettings;
}

/** Starts a distribution's source: it reads the origin into its spool, sends the pieces, and runs the registrar. */
export function startFileSource(pod: Pod, options: FileSourceOptions): Running {
  const { endpoint, log, contact } = pod;
  const { gatewayKey, outsideAddress } = pod.options;
  const { distribution, distributionVersion: version, signingKey, files: origins, secretFolder } = options;
  let { settings } = options;
  const certificates = serveCertificates(pod, options.authority, {
    settings: () => settings.pool,
    onRotated: (generation) => members.rotate(generation, now()),
  });
  const records = new EpochSigner();
  const members: DistributionMembers = new DistributionMembers(
    settings,
    {
      generation: certificates.generation,
      recordKey: records.publicKey,
      signRecord: (record) => records.signRecord(record),
      routeThrough: gatewayKey ? (gateway, inner) => throughGateway(gateway, inner, gatewayKey) : undefined,
      random: keyedRandom(randomBytes(32)),
    },
    now(),
  );
  const clock = { now, random: Math.random, alarm: (ring: () => void) => new Alarm(ring) };
  const registrar = new TransferRegistrarDriver(settings.transfer, signRelease(signingKey), clock);

  const library = new FileLibrary({ folder: options.spoolFolder, log });
  const name = { name: distribution, version, publicKey: publicDerOf(signingKey).toString("base64") };
  let spooler: Spooler | undefined;
  const transfer = new KeptTransfer(pod, {
    distribution,
    version,
    registrar: contact.address,
    openStore: async (events) => {
      const store = await library.open(name, events);
      const own = (spooler = new Spooler({ origins, wasSent: settings.wasSent, secretFolder, store, signingKey, log }));
      own.start();
      return { store, close: () => own.stop().then(() => store.close()) };
    },
  });

  const steer = (next: UsableSettings): DistributionReport => {
    settings = next;
    members.configure(next, now());
    registrar.configure(next.transfer);
    const { failure = "", problem = "", expectedBytes } = spooler ?? {};
    const { generation } = certificates;
    return {
      transfer: registrar.report(),
      version,
      generation,
      failure,
      problem: transfer.problem ?? problem,
      expectedBytes,
    };
  };
  const server = new GrpcDistributionServer(endpoint, {
    swarm: transferSwarm(distribution, version),
    members,
    registrar,
    steer,
  });
  if (outsideAddress) listenOutside(endpoint, outsideAddress).catch(({ message }: Error) => pod.fail(message));
  const stopFollowing = followLoad(pod);
  return {
    get ready() {
      return endpoint.identity.credential !== undefined;
    },
    drain: () => transfer.close().then(() => library.close()),
    close: () => {
      stopFollowing();
      server.close();
      registrar.stop();
      certificates.stop();
    },
  };
}
