import type { PoolDistribution, PoolSettings } from "../../../proto/generated/halocast/v1/pool.ts";
import { isAddress, splitRoute } from "../../../common/base/host-port.ts";
import { MAX_PEERS, MAX_REVOKED } from "../../../common/model/channel-limits.ts";
import { MAX_POOL_CHANNELS, MAX_POOL_DISTRIBUTIONS } from "../../../common/model/pool.ts";

/** An edge puts a channel's name into paths and pages, and its uid into a folder's name. */
const NAME = /^[a-z][-a-z0-9]{0,62}$/;
const UID = /^[\w-]{0,64}$/;

export function isUsableChannel({ name, uid }: { name: string; uid: string }): boolean {
  return NAME.test(name) && UID.test(uid);
}

/** A version goes into a folder's name too. */
export function isUsableDistribution(distribution: PoolDistribution): boolean {
  const { version, registrar } = distribution;
  return (
    isUsableChannel(distribution) &&
    UID.test(version) &&
    (registrar === "" || isAddress(splitRoute(registrar).hostPort))
  );
}

/** Why a pool's settings from the wire cannot be used. The EdgePool schema is stricter, and tells users what to write. */
export function poolSettingsProblem(settings: PoolSettings): string | undefined {
  const { channels, revoked, uploadBps, certificateLifetimeMs } = settings;
  if (!Array.isArray(channels) || channels.length > MAX_POOL_CHANNELS)
    return `channels must be a list of up to ${MAX_POOL_CHANNELS}`;
  if (!channels.every((channel) => isUsableChannel(channel) && isAddress(channel.registrar)))
    return "a channel's name, uid or address is not usable";
  if (new Set(channels.map(({ name }) => name)).size < channels.length) return "two channels have one name";
  const distributions = settings.distributions?.items ?? [];
  if (!Array.isArray(distributions) || distributions.length > MAX_POOL_DISTRIBUTIONS)
    return `distributions must be a list of up to ${MAX_POOL_DISTRIBUTIONS}`;
  if (!distributions.every(isUsableDistribution)) return "a distribution's name, uid, version or address is not usable";
  if (new Set(distributions.map(({ name }) => name)).size < distributions.length)
    return "two distributions have one name";
  if (!Array.isArray(revoked) || revoked.length > MAX_REVOKED) return `revoked must be a list of up to ${MAX_REVOKED}`;
  const blacklisted = settings.blacklisted?.ids ?? [];
  if (!Array.isArray(blacklisted) || blacklisted.length > MAX_PEERS)
    return `blacklisted must be a list of up to ${MAX_PEERS}`;
  if (!(uploadBps >= 0 && uploadBps <= 1e12)) return "uploadBps must be from 0 to 1e12";
  if (!(certificateLifetimeMs >= 1000 && certificateLifetimeMs <= 31 * 86_400_000))
    return "certificateLifetimeMs must be from a second to 31 days";
  return undefined;
}
