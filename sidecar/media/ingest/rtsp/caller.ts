import { once } from "node:events";
import { createServer, type AddressInfo, type Socket } from "node:net";
import { joinAddress } from "../../../../common/base/host-port.ts";
import type { Credentials } from "../base/credentials.ts";
import { causeOf } from "../session/causes.ts";
import { dial } from "../session/dial.ts";
import { runFfmpeg } from "../session/ffmpeg.ts";
import type { Session } from "../session/session.ts";
import type { SessionLocation } from "../../../../common/source-url/source-url.ts";
import { callingJob } from "./jobs.ts";

/** Plays an RTSP server's stream into a session, and resolves with the reason why it has ended. */
export async function playRtsp(location: SessionLocation, credentials: Credentials, session: Session): Promise<string> {
  let address = joinAddress(location.host, location.port);
  try {
    if (location.isTls) address = await tunnelTo(await dial(location, credentials, session), session);
  } catch (error) {
    return causeOf(error);
  }
  return runFfmpeg(callingJob(location, credentials, address), session);
}

/**
 * Returns a loopback address whose first connection is joined to a server's. The source speaks TLS for ffmpeg, whose
 * RTSP client cannot be relied on to check a certificate.
 */
async function tunnelTo(server: Socket, session: Session): Promise<string> {
  const entrance = createServer({ noDelay: true }, (ffmpeg) => {
    entrance.close();
    ffmpeg
      .on("error", () => undefined)
      .pipe(server)
      .pipe(ffmpeg);
    if (server.destroyed) ffmpeg.end();
    server.on("close", () => ffmpeg.end());
  });
  await once(entrance.listen(0, "127.0.0.1"), "listening");
  const { port } = entrance.address() as AddressInfo;
  session.onEnd(() => entrance.close());
  return `127.0.0.1:${port}`;
}
