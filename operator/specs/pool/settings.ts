import { parseDurationMs, parseRateBps } from "../../../common/base/units.ts";
import { throughGateway } from "../../../common/gateway/route.ts";
import { AUTO, firstUploadBps } from "../../../common/model/upload.ts";
import type { PoolSettings } from "../../../proto/generated/halocast/v1/pool.ts";
import type { Nodes } from "../../../proto/generated/halocast/v1/report.ts";
import type { PoolInputs, PoolMember } from "./inputs.ts";
import { poolOutsideAddress } from "./outside.ts";

/** The part of a pool, and of its channels, that its registrar acts on. */
export function poolSettingsOf(
  { pool, keys }: PoolInputs,
  members: readonly PoolMember[],
  nodes?: Nodes,
): PoolSettings {
  const { upload, maxBitrate, security, outside } = pool.spec;
  const gateway = poolOutsideAddress(pool);
  return {
    channels: members.map(({ name, uid, registrar }) => ({
      name,
      uid,
      registrar,
      outsideRegistrar: gateway ? throughGateway(gateway, registrar, keys.gatewayKey) : "",
    })),
    uploadBps: firstUploadBps(upload),
    ...(upload === AUTO && { isUploadAuto: true }),
    maxBitrateBps: parseRateBps(maxBitrate),
    nodes,
    revoked: security.revoked ?? [],
    certificateLifetimeMs: parseDurationMs(security.certificateLifetime),
    admitsOutside: outside !== undefined,
  };
}
