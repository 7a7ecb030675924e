/** The control packets of SRT that set up a call and its keys (draft-sharabayko-srt, 3.2.1 and 3.2.2). */

const HEADER_BYTES = 16;
const MARKS = { handshake: 0x8000, userDefined: 0xffff };
const HANDSHAKE = { versionAt: 16, flagsAt: 22, typeAt: 36, socketIdAt: 40, extensionsAt: 64 };
const HANDSHAKE_TYPES = { induction: 1, conclusion: 0xffff_ffff };
/** The types of a key material request and its answer, as a handshake's extension or as a control packet's subtype. */
const KEY_MATERIAL = [3, 4];
const STREAM_ID = { type: 5, flag: 4, maxBytes: 512 };

/** The caller's socket ID, if the datagram opens a call. */
export function newCallOf(datagram: Buffer): number | undefined {
  return isHandshake(datagram, HANDSHAKE_TYPES.induction) ? datagram.readUInt32BE(HANDSHAKE.socketIdAt) : undefined;
}

/** Views of the key material in a datagram. A handshake has the first keys, and a packet of its own has later ones. */
export function keyMaterialIn(datagram: Buffer): Buffer[] {
  if (datagram.length > HEADER_BYTES && datagram.readUInt16BE(0) === MARKS.userDefined)
    return KEY_MATERIAL.includes(datagram.readUInt16BE(2)) ? [datagram.subarray(HEADER_BYTES)] : [];
  if (!isHandshake(datagram, HANDSHAKE_TYPES.conclusion)) return [];
  const found: Buffer[] = [];
  for (let at = HANDSHAKE.extensionsAt; at + 4 <= datagram.length;) {
    const type = datagram.readUInt16BE(at);
    const contents = datagram.subarray(at + 4, (at += 4 + 4 * datagram.readUInt16BE(at + 2)));
    if (KEY_MATERIAL.includes(type)) found.push(contents);
  }
  return found;
}

/** Adds a stream ID to a caller's concluding handshake. Any other datagram is returned as it is. */
export function withStreamId(datagram: Buffer, streamId: string): Buffer {
  if (!isHandshake(datagram, HANDSHAKE_TYPES.conclusion) || datagram.readUInt32BE(HANDSHAKE.versionAt) < 5)
    return datagram;
  const text = Buffer.from(streamId).subarray(0, STREAM_ID.maxBytes);
  const words = Math.ceil(text.length / 4);
  // The text is sent as little-endian words.
  const extension = [Buffer.of(0, STREAM_ID.type, 0, words), Buffer.concat([text], 4 * words).swap32()];
  const extended = Buffer.concat([datagram, ...extension]);
  extended.writeUInt16BE(datagram.readUInt16BE(HANDSHAKE.flagsAt) | STREAM_ID.flag, HANDSHAKE.flagsAt);
  return extended;
}

function isHandshake(datagram: Buffer, type: number): boolean {
  const isLongEnough = datagram.length >= HANDSHAKE.extensionsAt;
  return (
    isLongEnough && datagram.readUInt16BE(0) === MARKS.handshake && datagram.readUInt32BE(HANDSHAKE.typeAt) === type
  );
}
