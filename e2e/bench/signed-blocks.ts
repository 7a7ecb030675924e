import { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import { BlockCutter } from "../../sidecar/media/packaging/block-cutter.ts";
import { packetsOf } from "../../sidecar/media/mpegts/packet.ts";
import { EpochSigner } from "../../sidecar/signing/signatures.ts";

/** Returns what takes an encoder's datagrams, and gives a rival the messages that a source would send of them. */
export function cutAsSource(bitrateBps, send) {
  const signer = new EpochSigner();
  const cutter = new BlockCutter(Date.now(), (block) => {
    const { encoded, signature } = signer.sign(block);
    const header = { relayedAtMs: Date.now(), waitedMs: 0, skipped: 0, burstMs: 0, reports: [] };
    send(Delivery.encode({ ...header, block: encoded, signature }).finish());
  });
  cutter.configure(bitrateBps, 1);
  let rest = Buffer.alloc(0);
  return (datagram) => {
    const bytes = Buffer.concat([rest, datagram]);
    rest = bytes.subarray(bytes.length - (bytes.length % 188));
    for (const packet of packetsOf(bytes.subarray(0, bytes.length - rest.length))) cutter.push(packet, Date.now());
  };
}
