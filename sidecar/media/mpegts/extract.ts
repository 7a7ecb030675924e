import type { Multiplex } from "./multiplex.ts";
import { PAT_PID } from "./packet.ts";
import type { Programme, Stream } from "./programme.ts";
import { MAX_BODY_BYTES, sectionPacket } from "./sections.ts";

const ENTRY_BYTES = 5;
const ONE_PROGRAMME_PAT_BYTES = 12;

/** One programme of a stream, under tables of its own. */
export interface Extract {
  readonly tables: Buffer;
  readonly pids: number[];
}

/**
 * An HLS segment holds one programme (RFC 8216, 3.2), and players read only the PAT's first entry and the PMT's first
 * packet. Returns the lead programme in that form, or nothing if the stream has it already. A stream that is declared
 * and `absent` is left out, or players would wait for it.
 */
export function extractOf({ pat, lead }: Multiplex, absent: number | undefined, round: number): Extract | undefined {
  if (!pat || !lead) return undefined;
  const isPlain = pat.bytes.length === ONE_PROGRAMME_PAT_BYTES && lead.section.packets.length === 1;
  if (isPlain && absent === undefined) return undefined;
  const streams = fitted(lead, absent);
  const pmt = Buffer.concat([words(0xe000 | lead.pcrPid, 0xf000), ...streams.map(({ entry }) => entry)]);
  return {
    tables: Buffer.concat([
      sectionPacket(PAT_PID, round, pat, words(lead.number, 0xe000 | lead.pmtPid)),
      sectionPacket(lead.pmtPid, round, lead.section, pmt),
    ]),
    pids: [...new Set([lead.pcrPid, ...streams.map(({ pid }) => pid)])],
  };
}

/** The picture and the sound come first. A stream that does not fit loses its descriptors, or else its place. */
function fitted({ streams, video, audioPid }: Programme, absent: number | undefined): Stream[] {
  const rank = ({ pid }: Stream): number => (pid === video?.pid ? 0 : pid === audioPid ? 1 : 2);
  const wanted = streams.filter(({ pid }) => pid !== absent).sort((a, b) => rank(a) - rank(b));
  const kept = wanted.slice(0, Math.floor((MAX_BODY_BYTES - 4) / ENTRY_BYTES));
  let spareBytes = MAX_BODY_BYTES - 4 - kept.length * ENTRY_BYTES;
  return kept.map((stream) => {
    const descriptorBytes = stream.entry.length - ENTRY_BYTES;
    if (descriptorBytes > spareBytes)
      return { ...stream, entry: Buffer.concat([stream.entry.subarray(0, 3), words(0xf000)]) };
    spareBytes -= descriptorBytes;
    return stream;
  });
}

function words(...values: number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));
}
