import type { RemoteInfo } from "node:dgram";
import { once } from "node:events";
import { remoteHostOf } from "../../../../common/process/address-scope.ts";
import { joinAddress } from "../../../../common/base/host-port.ts";
import { cannotListen, guarded, InputError } from "../../../../common/source-url/input-error.ts";
import { REORDER_MS, RtpReader } from "./rtp.ts";
import { runningMs, RunningTimeout } from "../base/running-time.ts";
import type { StreamSink } from "../base/sink.ts";
import type { DatagramLocation } from "../../../../common/source-url/source-url.ts";
import { RtpStreams } from "./rtp-streams.ts";
import { Senders } from "./senders.ts";
import { bindUdp } from "../base/udp-socket.ts";

/** Listens for MPEG-TS over UDP or RTP until the socket fails or the signal aborts. */
export async function listenUdp(location: DatagramLocation, sink: StreamSink, signal: AbortSignal): Promise<void> {
  const { kind, host, port, multicast, localAddress, sources } = location;
  const socket = await bindUdp(host, port, multicast);
  const senders = new Senders();
  const streams = new RtpStreams();
  const rtp = new RtpReader();
  let reorderTimer: RunningTimeout | undefined;
  let fail: (error: InputError) => void = () => undefined;
  const failed = new Promise<never>((_resolve, reject) => (fail = reject));
  const deliver = (payloads: readonly Buffer[]): void => {
    for (const payload of payloads) sink.data(payload, senders.flaw(runningMs()));
    if (rtp.isWaiting) {
      reorderTimer ??= new RunningTimeout(REORDER_MS, flush);
    } else {
      reorderTimer?.cancel();
      reorderTimer = undefined;
    }
  };
  const flush = guarded(() => deliver(rtp.flush()), fail);
  const receive = (datagram: Buffer, from: RemoteInfo): void => {
    const address = joinAddress(remoteHostOf({ remoteAddress: from.address }), from.port);
    const id = kind === "rtp" ? streams.idOf(datagram, address) : address;
    const { datagrams, isNew } = senders.push(id, address, datagram, runningMs());
    if (isNew) sink.interrupt();
    deliver(kind === "rtp" ? datagrams.flatMap((one) => rtp.push(one)) : datagrams);
  };
  socket.on("message", guarded(receive, fail));

  try {
    for (const source of sources) socket.addSourceSpecificMembership(source, host, localAddress);
    if (multicast && sources.length === 0) socket.addMembership(host, localAddress);
    sink.receivesOn(socket);
    sink.listening();
    await Promise.race([once(socket, "close", { signal }), failed]);
  } catch (error) {
    throw error instanceof InputError ? error : cannotListen(host, port, error);
  } finally {
    reorderTimer?.cancel();
    socket.close();
  }
}
