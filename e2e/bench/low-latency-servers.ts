import { createSocket } from "node:dgram";
import { encoderFor } from "./one-edge.ts";
import { startMediaMtx } from "./rivals/mediamtx.ts";
import { BITRATE_BPS, certificate, startSecureChannel } from "./secure-channel.ts";

/** By default, the longest parts with which a player of Halocast is no further behind than one of MediaMTX. */
export const SHORT_PARTS = process.env.PARTS ?? "200ms";

/** Halocast's CPU is that of the whole channel: the source, its registrar, the store and the edge. */
async function startHalocast(playout, defer) {
  const { channel, edge, inputPort } = await startSecureChannel(playout, defer);
  await channel.until("the registrar", () => channel.role("registrar").length > 0);
  const pids = [...channel.pods.values(), ...channel.registrars.values()].map(({ pid }) => pid);
  return { pids, edge, inputPort, url: `${edge.https}/live.m3u8` };
}

/** Starts the servers that are compared, and one encoder whose datagrams go to all of them. */
export async function startLowLatencyServers(defer) {
  const [usual, short, rival] = [
    await startHalocast({}, defer),
    await startHalocast({ partDuration: SHORT_PARTS }, defer),
    await startMediaMtx(certificate, defer),
  ];
  const socket = createSocket("udp4");
  defer(() => socket.close());
  const copy = (datagram) => {
    for (const { inputPort } of [rival, short]) socket.send(datagram, inputPort, "127.0.0.1");
    return [datagram];
  };
  // MediaMTX takes only datagrams of whole packets.
  const encoder = await encoderFor(usual.inputPort, BITRATE_BPS, {
    disturb: copy,
    isNumbered: true,
    datagramBytes: 1316,
  });
  defer(() => encoder.stop());
  return { usual, short, rival, encoder };
}
