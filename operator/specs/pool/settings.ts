import { parseDurationMs, parseRateBps } from "../../../common/base/units.ts";
import { throughGateway } from "../../../common/gateway/route.ts";
import { AUTO, firstUploadBps } from "../../../common/model/upload.ts";
import type { PoolSettings } from "../../../proto/generated/halocast/v1/pool.ts";
import type { Nodes } from "../../../proto/generated/halocast/v1/report.ts";
import type { Pool } from "../../api/pool.ts";
import type { PoolInputs, PoolMember, PoolTransfer } from "./inputs.ts";
import { poolOutsideAddress } from "./outside.ts";

/** The part of a pool, and of its channels and distributions, that its registrar acts on. */
export function poolSettingsOf(
  { pool, keys }: PoolInputs,
  members: readonly PoolMember[],
  transfers: readonly PoolTransfer[] | undefined,
): PoolSettings {
  const gateway = poolOutsideAddress(pool);
  const addresses = (registrar: string): { registrar: string; outsideRegistrar: string } => ({
    registrar,
    outsideRegistrar: gateway && registrar ? throughGateway(gateway, registrar, keys.gatewayKey) : "",
  });
  const items = transfers?.map(({ name, uid, version, registrar }) => {
    const publicKey = version && keys.manifestKeyOf(version);
    return { name, uid, version, publicKey, ...addresses(registrar) };
  });
  return {
    ...edgeSettingsOf(pool),
    channels: members.map(({ name, uid, registrar, channel }) => ({
      name,
      uid,
      ...addresses(registrar),
      ...(channel?.spec.playout.slate && { slate: channel.spec.playout.slate }),
    })),
    ...(items && { distributions: { items } }),
  };
}

/** What every registrar in a pool needs to know of its edges. */
export function edgeSettingsOf(pool: Pool, nodes?: Nodes): PoolSettings {
  const { upload, maxBitrate, security, outside } = pool.spec;
  return {
    channels: [],
    uploadBps: firstUploadBps(upload),
    ...(upload === AUTO && { isUploadAuto: true }),
    maxBitrateBps: parseRateBps(maxBitrate),
    nodes,
    revoked: security.revoked ?? [],
    certificateLifetimeMs: parseDurationMs(security.certificateLifetime),
    admitsOutside: outside !== undefined,
  };
}
