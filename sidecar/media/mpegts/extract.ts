import type { Multiplex } from "./multiplex.ts";
import { PAT_PID } from "./packet.ts";
import { ENTRY_BYTES, identityOf, type Stream } from "./programme.ts";
import { MAX_BODY_BYTES, sectionPacket } from "./sections.ts";
import type { Layout } from "./tracks.ts";

/** The PCR PID of a programme that has no clock references. */
const NO_PCR_PID = 0x1fff;
const ONE_PROGRAMME_PAT_BYTES = 12;

/** One programme of a stream, under tables of its own. */
export interface Extract {
  readonly tables: Buffer;
  readonly pids: number[];
}

/**
 * Makes tables for the layout's streams alone, or nothing if the stream's own tables will do. An HLS segment holds one
 * programme (RFC 8216, 3.2), and players read only the PAT's first entry and the PMT's first packet.
 */
export function extractOf({ pat, lead }: Multiplex, layout: Layout, round: number): Extract | undefined {
  if (!pat || !lead) return undefined;
  const isPlain = pat.bytes.length === ONE_PROGRAMME_PAT_BYTES && lead.section.packets.length === 1;
  if (isPlain && identityOf(layout.streams) === identityOf(lead.streams)) return undefined;
  const { number, pmtPid, section } = layout.programme;
  const streams = fitted(layout);
  // A PID whose type or format has changed since the layout was made carries something else now.
  const sent = streams.filter((stream) => lead.streams.some((now) => identityOf([now]) === identityOf([stream])));
  const isLeftOut = ({ pid }: Stream): boolean => pid === lead.pcrPid && !sent.some((one) => one.pid === pid);
  const pcrPid = lead.streams.some(isLeftOut) ? NO_PCR_PID : lead.pcrPid;
  const pmt = Buffer.concat([words(0xe000 | pcrPid, 0xf000), ...streams.map(({ entry }) => entry)]);
  return {
    tables: Buffer.concat([
      sectionPacket(PAT_PID, round, pat, words(number, 0xe000 | pmtPid)),
      sectionPacket(pmtPid, round, section, pmt),
    ]),
    pids: [...new Set([pcrPid, ...sent.map(({ pid }) => pid)])].filter((pid) => pid !== NO_PCR_PID),
  };
}

/** The streams that fit a PMT of one packet, picture and sound first. Descriptors are dropped before streams are. */
function fitted({ streams, programme: { video, audioPid } }: Layout): Stream[] {
  const rank = ({ pid }: Stream): number => (pid === video?.pid ? 0 : pid === audioPid ? 1 : 2);
  const wanted = streams.toSorted((a, b) => rank(a) - rank(b));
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
