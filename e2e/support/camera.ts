import { createSocket } from "node:dgram";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { clip, send } from "./encoder.ts";
import { scratchFolder } from "./scratch.ts";
import { until } from "./until.ts";

/** An RTSP camera with a password. ffmpeg makes its RTP, but cannot answer RTSP's requests, so this does. */
export async function startCamera(credentials) {
  const viewers = new Set();
  const rtp = createSocket("udp4").bind(0, "127.0.0.1");
  await once(rtp, "listening");
  rtp.on("message", (packet) => {
    const isReport = packet[1] >= 200 && packet[1] <= 204;
    const frame = Buffer.from([0x24, Number(isReport), packet.length >> 8, packet.length & 0xff]);
    for (const socket of viewers) socket.write(Buffer.concat([frame, packet]));
  });
  const [{ port }, sdp] = [rtp.address(), join(scratchFolder(), "camera.sdp")];
  const encoder = send(await clip(), "-an", "-f", "rtp", "-sdp_file", sdp, `rtp://127.0.0.1:${port}?rtcpport=${port}`);
  const description = await until("the SDP", () => existsSync(sdp) && readFileSync(sdp, "utf8"));

  const server = createServer((socket) => {
    socket.on("error", () => undefined).on("close", () => viewers.delete(socket));
    socket.on("data", (bytes) => {
      const request = bytes.toString("latin1");
      const [, method, sequence] = /([A-Z_]+) rtsp:.*?CSeq: (\d+)/s.exec(request) ?? [];
      const answer = (status, headers, body = "") =>
        socket.write(
          `RTSP/1.0 ${status}\r\nCSeq: ${sequence}\r\n${headers}\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
        );
      if (!method) return;
      if (!request.includes(`Basic ${btoa(credentials)}`))
        return answer("401 Unauthorized", 'WWW-Authenticate: Basic realm="camera"');
      answer(
        "200 OK",
        "Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1",
        method === "DESCRIBE" ? description : "",
      );
      if (method === "PLAY") viewers.add(socket);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => (server.close(), rtp.close(), encoder.stop()));
  return server.address().port;
}
