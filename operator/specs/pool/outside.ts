import { joinAddress } from "../../../common/base/host-port.ts";
import type { Pool } from "../../api/pool.ts";

/** The address at which outside edges join a pool. */
export function poolOutsideAddress({ spec: { outside } }: Pool): string | undefined {
  return outside && joinAddress(outside.registrar.host, outside.registrar.port);
}
