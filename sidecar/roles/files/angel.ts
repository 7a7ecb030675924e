import { enrol } from "../../grpc/enrolment.ts";
import { AngelStore } from "../../files/store/angel-store.ts";
import { keepCertified, type MemberOptions } from "../member.ts";
import type { Pod, Running } from "../pod.ts";
import { KeptTransfer } from "./kept-transfer.ts";

export interface FileAngelOptions extends MemberOptions {
  readonly distribution: string;
  readonly distributionVersion: string;
  /** The key that signs the version's manifest, in base64 DER. */
  readonly publicKey: string;
  readonly spoolFolder: string;
}

/** Starts a distribution's angel, which takes only the pieces that it passes on. */
export function startFileAngel(pod: Pod, options: FileAngelOptions): Running {
  const { distribution, distributionVersion: version, publicKey, registrar, spoolFolder } = options;
  const renewal = keepCertified(pod, options, (application) => enrol(pod.endpoint, registrar, application));
  const transfer = new KeptTransfer(pod, {
    distribution,
    version,
    registrar,
    onDistrusted: () => renewal.hurry(),
    onDenyList: (denyList) => {
      pod.applyDenyList(denyList);
      renewal.follow(denyList.generation);
    },
    openStore: async (events) => {
      const store = await AngelStore.open(spoolFolder, { name: distribution, version, publicKey }, events);
      return { store, close: () => store.close() };
    },
  });
  return {
    get ready() {
      return transfer.problem === undefined && (transfer.peer?.isJoined ?? false);
    },
    drain: () => transfer.close(),
    close: () => renewal.stop(),
  };
}
