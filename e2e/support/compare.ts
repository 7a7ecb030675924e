const PACKET = 188;
/** This many packets are enough to find a place in the input. */
const LOCATING = 20 * PACKET;
/** The PAT's PID, and the one at which ffmpeg puts the PMT. */
const TABLE_PIDS = [0, 0x1000];

/**
 * Returns "exact" if a viewer's bytes are one unbroken run of the input, and otherwise says where and how they depart
 * from it. A gap is what a lost block leaves. Bytes that repeat, or are not in the input, are never right, so
 * they are reported before any gap.
 */
export function compare(viewed, input) {
  const { stream, start } = locate(viewed, input);
  if (start < 0) return "does not start in the input";
  const gaps = [];
  // The bytes before `at` have been judged, and the rest should be in the input `shift` bytes further on.
  for (let [at, shift] = [0, start]; !stream.subarray(at).equals(input.subarray(at + shift, stream.length + shift));) {
    const differing = at + stream.subarray(at).findIndex((byte, index) => byte !== input[at + shift + index]);
    at = differing - (differing % PACKET);
    const [skipped, where] = [skippedAt(stream.subarray(at), input, at + shift), `at byte ${at} of ${stream.length}`];
    if (skipped === undefined) return `has bytes that are not in the input ${where}`;
    if (skipped < 0) return `goes back ${-skipped} bytes ${where}`;
    gaps.push(`has a gap of ${skipped} bytes ${where}`);
    shift += skipped;
  }
  return gaps.length > 1 ? `${gaps[0]}, and ${gaps.length - 1} more` : (gaps[0] ?? "exact");
}

/** How far from `expected` the input has the start of these bytes, if it has it. */
function skippedAt(rest, input, expected) {
  // The next gap may be as near as one short block.
  for (let bytes = LOCATING; bytes >= PACKET; bytes -= PACKET) {
    const next = rest.subarray(0, bytes);
    const found = [input.indexOf(next, expected), input.lastIndexOf(next, expected)].find((index) => index >= 0);
    if (found !== undefined) return found - expected;
  }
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
