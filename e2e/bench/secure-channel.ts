import { TestAuthority } from "../support/certificates.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { reservePort } from "../support/ports.ts";

export const BITRATE_BPS = 2e6;
export const authority = await TestAuthority.create();
/** The certificate of Halocast and of its rivals alike. */
export const certificate = await authority.issue();

/** A channel with one edge that serves HTTPS. `halocast run` gives the edge the environment that it has in a cluster. */
export async function startSecureChannel(playout, defer) {
  const inputPort = await reservePort();
  const spec = {
    source: { url: `udp://127.0.0.1:${inputPort}`, bitrate: BITRATE_BPS, upload: 3 * BITRATE_BPS },
    playout: { tls: { secretName: "tls" }, ...playout },
  };
  const channel = new LocalChannel(spec, undefined, undefined, { tls: certificate.secret });
  defer(() => channel.stop());
  const [edge] = await channel.edges();
  return { channel, edge, inputPort };
}
