/** Writes and reads the boxes of the ISO base media file format (ISO/IEC 14496-12, 4.2). */

export const BOX_HEADER_BYTES = 8;

export interface Box {
  readonly type: string;
  /** Where the box begins in the bytes that were read. */
  readonly offset: number;
  readonly content: Buffer;
}

export function box(type: string, ...content: Uint8Array[]): Buffer {
  const size = content.reduce((sum, { length }) => sum + length, BOX_HEADER_BYTES);
  return Buffer.concat([u32(size), Buffer.from(type, "latin1"), ...content]);
}

export function fullBox(type: string, version: number, flags: number, ...content: Uint8Array[]): Buffer {
  return box(type, u32((version << 24) | flags), ...content);
}

/** Big-endian integers. A value that does not fit is cut to its low bits, so a damaged stream cannot cause an error. */
export function u16(...values: number[]): Buffer {
  const bytes = Buffer.alloc(2 * values.length);
  values.forEach((value, index) => bytes.writeUInt16BE(value & 0xffff, 2 * index));
  return bytes;
}

export function u32(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value >>> 0, 4 * index));
  return bytes;
}

export function u64(value: number): Buffer {
  return u32(Math.floor(value / 2 ** 32), value);
}

/** The boxes in a row of them. One that is cut short is the last. */
export function boxesIn(bytes: Buffer): Box[] {
  const boxes: Box[] = [];
  for (let offset = 0; offset + BOX_HEADER_BYTES <= bytes.length;) {
    const stated = bytes.readUInt32BE(offset);
    const isLong = stated === 1 && offset + 2 * BOX_HEADER_BYTES <= bytes.length;
    const start = offset + (isLong ? 2 : 1) * BOX_HEADER_BYTES;
    const end = stated === 0 ? bytes.length : offset + (isLong ? Number(bytes.readBigUInt64BE(start - 8)) : stated);
    if (end < start) break;
    boxes.push({ type: bytes.toString("latin1", offset + 4, offset + 8), offset, content: bytes.subarray(start, end) });
    offset = end;
  }
  return boxes;
}

/** The content of each box that lies at a path of nested types. */
export function boxesAt(bytes: Buffer, ...path: string[]): Buffer[] {
  return path.reduce(
    (parents, wanted) => parents.flatMap(boxesIn).flatMap(({ type, content }) => (type === wanted ? [content] : [])),
    [bytes],
  );
}
