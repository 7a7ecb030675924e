/**
 * Decodes a manifest or a playlist, with plain line feeds. Such files begin with a byte-order mark or an ASCII
 * character, so the first bytes give the encoding away. Bytes that are not UTF-8 are read in `legacy`, if it is given.
 */
export function decodeText(bytes: Uint8Array, legacy?: string): string {
  return decode(bytes, legacy).replace(/\r+\n?/g, (ends) => (ends.endsWith("\n") ? "\n" : "\n".repeat(ends.length)));
}

function decode(bytes: Uint8Array, legacy: string | undefined): string {
  const [first, second, third, fourth] = bytes;
  if (first === 0 && second === 0) return utf32(bytes, false);
  if (third === 0 && fourth === 0) return utf32(bytes, true);
  if ((first === 0xfe && second === 0xff) || first === 0) return new TextDecoder("utf-16be").decode(bytes);
  if ((first === 0xff && second === 0xfe) || second === 0) return new TextDecoder("utf-16le").decode(bytes);
  const text = new TextDecoder().decode(bytes);
  return legacy && text.includes("\uFFFD") ? new TextDecoder(legacy).decode(bytes) : text;
}

function utf32(bytes: Uint8Array, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const points = Array.from({ length: bytes.length >> 2 }, (_, index) => view.getUint32(4 * index, littleEndian));
  const text = points.map((point) => (point <= 0x10ffff ? String.fromCodePoint(point) : "\uFFFD")).join("");
  return text.replace(/^\uFEFF/, "");
}
