const PACKET = 188;
/** This many packets are enough to find a place in the input. */
const LOCATING = 20 * PACKET;
/** The PAT's PID, and the one at which ffmpeg puts the PMT. */
const TABLE_PIDS = [0, 0x1000];

/**
 * Returns "exact" if a viewer's bytes are one unbroken run of the input, and otherwise says where and how they depart
 * from it. A gap is what a lost block leaves. Bytes that repeat, or are not in the input, are never right.
 */
export function compare(viewed, input) {
  const { stream, start } = locate(viewed, input);
  if (start < 0) return "does not start in the input";
  if (stream.equals(input.subarray(start, start + stream.length))) return "exact";

  const differing = stream.findIndex((byte, index) => byte !== input[start + index]);
  const at = differing - (differing % PACKET);
  const where = `at byte ${at} of ${stream.length}`;
  // The next gap may be as near as one short block.
  for (let bytes = LOCATING; bytes >= PACKET; bytes -= PACKET) {
    const next = stream.subarray(at, at + bytes);
    const [later, earlier] = [input.indexOf(next, start + at), input.lastIndexOf(next, start + at)];
    if (later >= 0) return `has a gap of ${later - start - at} bytes ${where}`;
    if (earlier >= 0) return `goes back ${start + at - earlier} bytes ${where}`;
  }
  return `has bytes that are not in the input ${where}`;
}

/** Returns the viewer's bytes that came from the input, and the offset in the input at which they start, or -1. */
export function locate(viewed, input) {
  const stream = withoutAddedTables(viewed, input);
  return { stream, start: stream.length > 0 ? input.indexOf(stream.subarray(0, LOCATING)) : -1 };
}

/** An edge puts a copy of the PAT and of the PMT before a viewer's first keyframe, unless the input has them there. */
function withoutAddedTables(viewed, input) {
  const isCopy = (pid, index) => {
    const packet = viewed.subarray(index * PACKET, (index + 1) * PACKET);
    return packet.length === PACKET && (packet.readUInt16BE(1) & 0x1fff) === pid && input.includes(packet);
  };
  const areAdded = !input.includes(viewed.subarray(0, LOCATING)) && TABLE_PIDS.every(isCopy);
  return areAdded ? viewed.subarray(TABLE_PIDS.length * PACKET) : viewed;
}
