import { setMaxListeners } from "node:events";
import type { Socket } from "node:net";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import {
  NetworkTrialResult_Outcome,
  type NetworkTrial,
  type NetworkTrial_Path,
  type NetworkTrialResult,
} from "../../../proto/generated/halocast/v1/network.ts";
import { joinAddress, splitAddress } from "../../../common/base/host-port.ts";
import { dialFrom } from "../../../common/grpc/dial.ts";
import { parseAddress } from "../../../common/model/networks.ts";
import { MAX_TRIAL_PATHS, TRIAL_MS } from "../../../common/model/routed-network.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { bindingOn } from "../links/binding.ts";
import { checkDialable } from "../links/direct.ts";
import { dialUntilThrough } from "../links/hole-punch.ts";

const { FAILED, DIALLED, PUNCHED } = NetworkTrialResult_Outcome;

/** Tries each path to another edge, first by a plain dial and then by a punch. Only a TLS handshake is sent. */
export async function runNetworkTrial(endpoint: Endpoint, trial: NetworkTrial): Promise<NetworkTrialResult> {
  const { id, peer, paths } = trial;
  if (!peer) return { id, outcomes: [] };
  const tries = paths.slice(0, MAX_TRIAL_PATHS).map((path) => tryPath(endpoint, trial, peer, path).catch(() => FAILED));
  return { id, outcomes: await Promise.all(tries) };
}

async function tryPath(
  endpoint: Endpoint,
  { punchPort, isClient }: NetworkTrial,
  peer: Contact,
  { ownHost, address }: NetworkTrial_Path,
): Promise<NetworkTrialResult_Outcome> {
  checkDialable({ ...peer, address });
  /** The handshake shows that the right edge answers, and the binding that no NAT is in between. */
  const isDirect = async (socket: Socket, abort: AbortSignal): Promise<boolean> => {
    const { host, release } = await bindingOn(endpoint, socket, { ...peer, address }, abort);
    release();
    return parseAddress(host) === parseAddress(ownHost);
  };
  const [dialling, punching] = [0, TRIAL_MS.punch].map((ms) => AbortSignal.timeout(TRIAL_MS.dial + ms)) as [
    AbortSignal,
    AbortSignal,
  ];
  setMaxListeners(0, punching);
  const dialled = await dialFrom(0, address, dialling, ownHost).catch(() => undefined);
  if (dialled) return (await isDirect(dialled, punching)) ? DIALLED : FAILED;
  const punched = await dialUntilThrough(
    punchPort,
    joinAddress(splitAddress(address).host, punchPort),
    punching,
    ownHost,
  );
  if (isClient) return (await isDirect(punched, punching)) ? PUNCHED : FAILED;
  endpoint.accept(punched);
  return FAILED;
}
