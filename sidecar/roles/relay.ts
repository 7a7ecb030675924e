import { remoteRegistrar } from "../transport/session.ts";
import { PeerShell } from "./peer-shell.ts";
import type { Pod, Running } from "./pod.ts";

export interface MemberOptions {
  readonly registrar: string;
  /** The Kubernetes node, which can give an edge its zone and upload. */
  readonly node?: string;
  readonly zone?: string;
  readonly uploadBps?: number;
}

/** An angel, a helper or the store. They differ only in what the registrar assigns them, and in what they keep. */
export function startRelay(pod: Pod, { registrar, zone, uploadBps }: MemberOptions): Running {
  return new PeerShell(pod, { openSession: remoteRegistrar(registrar), zone, uploadBps });
}
