import { setTimeout as sleep } from "node:timers/promises";
import { createSecureContext, type SecureContext } from "node:tls";
import { readCredentials, secretAt, type Credentials } from "./base/credentials.ts";
import { codeOf, InputError } from "../../../common/source-url/input-error.ts";
import { rtmpPublishing } from "./rtmp/server.ts";
import { rtspPublishing } from "./rtsp/listener.ts";
import type { StreamSink } from "./base/sink.ts";
import type { SessionLocation } from "../../../common/source-url/source-url.ts";
import { listenSrt } from "./srt/listener.ts";
import { srtOptionsOf } from "../../../common/source-url/srt-options.ts";
import { Publishers } from "./session/publishers.ts";
import { keyCheckOf } from "./session/stream-key.ts";
import { listenTcp } from "./session/tcp-listener.ts";

const SECRET_POLL_MS = 2000;

/**
 * Waits for publishers, and plays the one on the air. It resolves when the Secret has changed, so that the port is
 * opened afresh and an old key stops working. A renewed certificate is taken up without dropping the publisher.
 */
export async function listen(
  location: SessionLocation,
  credentials: Credentials,
  secretFolder: string | undefined,
  sink: StreamSink,
  signal: AbortSignal,
): Promise<void> {
  const secret = secretFolder === undefined ? "a Secret in secretName" : secretAt(secretFolder);
  const needKey = (key: string, value: unknown): void => {
    if (secretFolder === undefined || value !== undefined) return;
    const remedy = location.isTls ? "Add it, or end the URL in a key" : "Add it, or remove secretName";
    throw new InputError(`${secret} has no ${key}, so anyone could publish. ${remedy}.`);
  };
  let certificate = location.isTls ? certificateIn(credentials, secret) : undefined;
  const publishers = new Publishers(sink);
  signal.addEventListener("abort", () => publishers.close());

  async function open(): Promise<void> {
    if (location.kind === "srt") {
      const options = srtOptionsOf(location, credentials);
      needKey("passphrase", options.passphrase);
      return listenSrt(location, options, publishers, signal);
    }
    const isKey = keyCheckOf(location, credentials);
    needKey("streamKey", isKey);
    const protocol = location.kind === "rtmp" ? rtmpPublishing(isKey) : rtspPublishing(isKey);
    return listenTcp(location, protocol, () => certificate, publishers, signal);
  }

  async function followSecret(): Promise<void> {
    for (let known = credentials; ;) {
      await sleep(SECRET_POLL_MS, undefined, { signal });
      const latest = await readCredentials(secretFolder).catch(() => known);
      if (withoutCertificates(latest) !== withoutCertificates(known)) return;
      try {
        if (certificate && JSON.stringify(latest) !== JSON.stringify(known))
          certificate = certificateIn(latest, secret);
      } catch (error) {
        // The old certificate stays, since the two files of a new one may be written one after the other.
        if (!(error instanceof InputError)) throw error;
        sink.trouble(error);
      }
      known = latest;
    }
  }

  await Promise.race([open(), followSecret()]);
}

function withoutCertificates(credentials: Credentials): string {
  return JSON.stringify({ ...credentials, certificate: undefined, privateKey: undefined, authorities: undefined });
}

function certificateIn({ certificate, privateKey }: Credentials, secret: string): SecureContext {
  if (!certificate || !privateKey) throw new InputError(`to listen with TLS, ${secret} must have tls.crt and tls.key.`);
  try {
    return createSecureContext({ cert: certificate, key: privateKey });
  } catch (error) {
    throw new InputError(
      `tls.crt and tls.key in ${secret} are not a certificate and its key in PEM (${codeOf(error)}).`,
    );
  }
}
