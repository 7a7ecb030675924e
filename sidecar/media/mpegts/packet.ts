/** Fields of one transport-stream packet (ISO/IEC 13818-1, 2.4.3). */

export const PACKET_BYTES = 188;
export const SYNC_BYTE = 0x47;
export const PAT_PID = 0;
export const NULL_PID = 0x1fff;

export const TICKS_A_MS = 90;
export const TICKS_WRAP = 2 ** 33;
const JUMP_MS = { forward: 5000, back: -1000 };

/** Views of the whole packets in a block's payload. */
export function packetsOf(payload: Uint8Array): Buffer[] {
  return Array.from({ length: Math.floor(payload.length / PACKET_BYTES) }, (_, index) =>
    Buffer.from(payload.buffer, payload.byteOffset + index * PACKET_BYTES, PACKET_BYTES),
  );
}

export function pidOf(packet: Buffer): number {
  return packet.readUInt16BE(1) & 0x1fff;
}

export function startsUnit(packet: Buffer): boolean {
  return (packet.readUInt8(1) & 0x40) !== 0;
}

export function continuityOf(packet: Buffer): number {
  return packet.readUInt8(3) & 0x0f;
}

/** Whether a packet is a copy of the one before it on its PID, which a multiplexer may send (2.4.3.3). */
export function isRepeat(packet: Buffer, previous: Buffer | undefined): boolean {
  return previous !== undefined && packet[3] === previous[3] && packet.equals(previous);
}

export function hasPayload(packet: Buffer): boolean {
  return (packet.readUInt8(3) & 0x10) !== 0;
}

export function isScrambled(packet: Buffer): boolean {
  return (packet.readUInt8(3) & 0xc0) !== 0;
}

export function payloadOf(packet: Buffer): Buffer {
  if (!hasPayload(packet)) return packet.subarray(0, 0);
  return packet.subarray(hasAdaptation(packet) ? 5 + packet.readUInt8(4) : 4);
}

export function flagsRandomAccess(packet: Buffer): boolean {
  return (adaptationFlags(packet) & 0x40) !== 0;
}

/** The programme clock reference, in 90 kHz ticks. */
export function pcrOf(packet: Buffer): number | undefined {
  if ((adaptationFlags(packet) & 0x10) === 0 || packet.readUInt8(4) < 7) return undefined;
  return packet.readUInt32BE(6) * 2 + (packet.readUInt8(10) >> 7);
}

/** The time from one 33-bit timestamp to another, by the shorter way round the wrap. */
export function elapsedTicks(fromTicks: number, toTicks: number): number {
  const step = toTicks - fromTicks;
  return step - TICKS_WRAP * Math.floor(step / TICKS_WRAP + 0.5);
}

export function elapsedMs(fromTicks: number, toTicks: number): number {
  return elapsedTicks(fromTicks, toTicks) / TICKS_A_MS;
}

/** Whether a step is a break in the timestamps, not a pause. Reordered frames step back a little. */
export function isJump(stepMs: number): boolean {
  return stepMs > JUMP_MS.forward || stepMs < JUMP_MS.back;
}

function hasAdaptation(packet: Buffer): boolean {
  return (packet.readUInt8(3) & 0x20) !== 0;
}

function adaptationFlags(packet: Buffer): number {
  return hasAdaptation(packet) && packet.readUInt8(4) > 0 ? packet.readUInt8(5) : 0;
}
