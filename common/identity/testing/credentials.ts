import { Authority, authorityHolder } from "../authority.ts";
import { Identity } from "../identity.ts";
import { newRootSecret, Root } from "../root.ts";

const HOUR_MS = 3_600_000;

/** One channel's root, from which a test makes any invitation or certificate without asking a source. */
export class Credentials {
  static async create(secret = newRootSecret()) {
    const root = new Root(secret);
    return Object.assign(new Credentials(), { root, rootPem: await root.certificate() });
  }

  async authority(generation = 1) {
    return new Authority(await this.root.authority(generation));
  }

  /** It is for the cluster's edges, unless it is given `maxUses` or another role. */
  invite(fields = {}) {
    return this.root.invite({ id: "edges-1", channel: "test", role: "edge", maxUses: 0, ...fields });
  }

  /** A new key with a certificate. `fields` are those of a Credential. */
  async identity(id, role, { generation = 1, expiresAtMs = Date.now() + HOUR_MS, ...fields } = {}) {
    const identity = new Identity(this.rootPem);
    const subject = { ...authorityHolder(id, role), ...fields };
    identity.adopt((await (await this.authority(generation)).issue(subject, identity.publicDer, expiresAtMs)).chain);
    return identity;
  }
}
