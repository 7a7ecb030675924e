import { seededRandom } from "../../../common/base/random.ts";
import { Registrar } from "../registrar/registrar.ts";
import { TOPOLOGIES } from "../../../topologies/index.ts";

const NOTHING = new Uint8Array();

export function newRegistrar(settings, maxPeers?: number) {
  const lineage = [{ epoch: 1, firstSequence: 0, publicKey: "", log: 1 }];
  const termConfig = { lineage, signRecord: () => NOTHING, secret: NOTHING, generation: 1, maxPeers };
  return new Registrar({ ...termConfig, topologies: TOPOLOGIES, random: seededRandom(0) }, settings, 0);
}

export function open(registrar, session, id, role, { host = "", ...rest } = {}) {
  const credential = {
    id,
    role,
    key: `key of ${id}`,
    invitation: role,
    maxUses: 0,
    zone: "",
    invitedUntilMs: 0,
    ...rest,
  };
  registrar.sessionOpened(session, { credential, host });
}

/** Opens a session and joins. The options are of the certificate, but for `said`, which goes into the Join. */
export function join(registrar, session, id, role, { said, atMs = 0, ...rest } = {}) {
  const value = { address: "10.0.0.1:7400", node: "", sentAtMs: 0, listed: [], ...said };
  open(registrar, session, id, role, rest);
  registrar.hear(session, { body: { $case: "join", value } }, atMs);
}
