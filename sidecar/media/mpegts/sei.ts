/** Reads what a playlist must declare from the supplemental enhancement information (SEI) of H.264 and HEVC. */
import { NAL_SYNTAX, unescaped, type NalCodec } from "./nal.ts";

const MESSAGE_TYPES = { registeredData: 4, alternativeTransfer: 147 };
/** What begins the caption data of ATSC A/53: the country, the provider, `GA94` and the type of data. */
const CAPTION_PREFIX = Buffer.from("b500314741393403", "hex");
/** The first bytes of CEA-608's control codes, once the parity bit and the bit of the second channel are cleared. */
const CONTROL_CODES = { first: 0x10, last: 0x17, secondChannel: 0x08 };

export interface SeiFindings {
  /** The channels of CEA-608 that are in use, such as `CC1`. */
  readonly captions: string[];
  /** The transfer function that overrides the parameter set's. Broadcasters signal HLG so. */
  readonly transfer: number | undefined;
}

/** Reads the SEI among some NAL units. */
export function readSei(codec: NalCodec, units: readonly Buffer[]): SeiFindings {
  const { typeOf, seiType, headerBytes } = NAL_SYNTAX[codec];
  const captions = new Set<string>();
  let transfer: number | undefined;
  for (const unit of units) {
    if (typeOf(unit) !== seiType) continue;
    for (const { type, data } of messagesIn(unescaped(unit.subarray(headerBytes)))) {
      if (type === MESSAGE_TYPES.alternativeTransfer) transfer = data[0];
      if (type === MESSAGE_TYPES.registeredData) for (const channel of captionsIn(data)) captions.add(channel);
    }
  }
  return { captions: [...captions], transfer };
}

function* messagesIn(bytes: Buffer): Generator<{ type: number; data: Buffer }> {
  let at = 0;
  const readNumber = (): number => {
    let value = 0;
    for (; bytes[at] === 0xff; at++) value += 0xff;
    return value + (bytes[at++] ?? 0);
  };
  while (at + 2 < bytes.length) {
    const [type, size] = [readNumber(), readNumber()];
    yield { type, data: bytes.subarray(at, (at += size)) };
  }
}

/** The channels in one frame's caption data. Padding alone counts as CC1, since the captioner may start later. */
function captionsIn(data: Buffer): string[] {
  const start = CAPTION_PREFIX.length;
  if (!data.subarray(0, start).equals(CAPTION_PREFIX)) return [];
  const channels = ["CC1"];
  const end = Math.min(data.length, start + 2 + 3 * ((data[start] ?? 0) & 0x1f));
  for (let at = start + 2; at + 3 <= end; at += 3) {
    const [flags, first] = [data.readUInt8(at), data.readUInt8(at + 1) & 0x7f];
    const [isValid, field, code] = [(flags & 4) !== 0, flags & 3, first & ~CONTROL_CODES.secondChannel];
    if (isValid && field < 2 && code >= CONTROL_CODES.first && code <= CONTROL_CODES.last)
      channels.push(`CC${1 + 2 * field + Number(code !== first)}`);
  }
  return channels;
}
