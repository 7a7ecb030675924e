import { hasPayload, continuityOf, NULL_PID, PACKET_BYTES, PAT_PID, pcrOf, pidOf } from "./packet.ts";
import { ENTRY_BYTES, readProgramme, type Programme } from "./programme.ts";
import { MAX_BODY_BYTES, sectionPacket, SectionReader, TABLE_IDS, type Section } from "./sections.ts";

const CAT_PID = 0x01;
const SDT_PID = 0x11;
/** The PID of DVB's time and date tables. */
const TIME_PID = 0x14;
const CA_DESCRIPTOR = 0x09;
/** The bytes of a section before its body, and of an SDT's body before its services. */
const HEADER_BYTES = 8;
const SDT_HEADER_BYTES = 3;
const SERVICE_BYTES = 5;

/**
 * Reduces a multiplex to a transport stream of one programme (ISO/IEC 13818-1, 2.4.4; ETSI EN 300 468, 5.2.3). The
 * programme's own packets pass unchanged, and the tables that list all programmes are rewritten.
 *
 * Invariant: the output depends only on the packet and on the latest tables, and on no count of packets. Each packet
 * of a rewritten table becomes one packet with the same continuity counter. So two sources that joined the stream at
 * different times give the same bytes, once both have seen each table.
 */
export class ProgrammeFilter {
  readonly #number: number;
  /** The readers of the PAT, the CAT and the SDT. */
  readonly #readers = new Map([PAT_PID, CAT_PID, SDT_PID].map((pid) => [pid, new SectionReader()]));
  /** The packet that is sent in place of each packet of a PID. */
  readonly #rewritten = new Map<number, Buffer>();
  #pmt: { readonly pid: number; readonly reader: SectionReader } | undefined;
  /** Whether another programme has its PMT on the same PID. */
  #sharesPmtPid = false;
  #pcrPid = NULL_PID;
  /** The PIDs of the programme's streams, and of the messages that descramble them (ECMs). */
  #ownPids = new Set<number>();
  #isScrambled = false;
  /** The PIDs of the messages that entitle receivers (EMMs), which only a scrambled programme needs. */
  #entitlementPids: number[] = [];

  constructor(number: number) {
    this.#number = number;
  }

  push(packets: readonly Buffer[]): Buffer[] {
    return packets.map((packet) => this.#filter(packet)).filter((packet) => packet !== undefined);
  }

  #filter(packet: Buffer): Buffer | undefined {
    const pid = pidOf(packet);
    if (pid === this.#pmt?.pid) {
      for (const section of this.#pmt.reader.push(packet)) this.#readPmt(pid, section);
      if (!this.#sharesPmtPid || !this.#rewritten.has(pid)) return packet;
    } else if (this.#ownPids.has(pid) || pid === TIME_PID) {
      return packet;
    }
    for (const section of this.#readers.get(pid)?.push(packet) ?? []) this.#readTable(pid, section);
    const table = hasPayload(packet) && this.#rewritten.get(pid);
    if (table) return withContinuity(table, continuityOf(packet));
    if (pid === this.#pcrPid) return pid === NULL_PID ? undefined : clockAlone(packet);
    return this.#isScrambled && (pid === CAT_PID || this.#entitlementPids.includes(pid)) ? packet : undefined;
  }

  #readTable(pid: number, section: Section): void {
    const { bytes } = section;
    if (pid === PAT_PID && bytes[0] === TABLE_IDS.pat) this.#readPat(section);
    if (pid === CAT_PID) this.#entitlementPids = accessPids(bytes.subarray(HEADER_BYTES));
    const service = pid === SDT_PID && bytes[0] === TABLE_IDS.sdt && serviceAlone(section, this.#number);
    if (service) this.#rewritten.set(SDT_PID, service);
  }

  #readPat(section: Section): void {
    const { bytes } = section;
    const entries: { number: number; pid: number; bytes: Buffer }[] = [];
    for (let at = HEADER_BYTES; at + 4 <= bytes.length; at += 4) {
      const pid = bytes.readUInt16BE(at + 2) & 0x1fff;
      entries.push({ number: bytes.readUInt16BE(at), pid, bytes: bytes.subarray(at, at + 4) });
    }
    const own = entries.find(({ number }) => number === this.#number);
    const isOnlySection = bytes[7] === 0;
    if (!own && !isOnlySection) return;
    if (own?.pid !== this.#pmt?.pid) {
      this.#rewritten.delete(this.#pmt?.pid ?? NULL_PID);
      this.#pmt = own && { pid: own.pid, reader: new SectionReader() };
    }
    this.#sharesPmtPid = entries.some((other) => other !== own && other.pid === own?.pid);
    if (own) return void this.#rewritten.set(PAT_PID, sectionPacket(PAT_PID, 0, section, own.bytes));
    // The programme has left the multiplex, and another may get its PIDs.
    this.#rewritten.clear();
    this.#follow(undefined);
  }

  #readPmt(pid: number, section: Section): void {
    const programme = section.bytes[0] === TABLE_IDS.pmt ? readProgramme(pid, section) : undefined;
    if (programme?.number !== this.#number) return;
    this.#follow(programme);
    const body = section.bytes.subarray(HEADER_BYTES);
    if (body.length <= MAX_BODY_BYTES) this.#rewritten.set(pid, sectionPacket(pid, 0, section, body));
    else this.#rewritten.delete(pid);
  }

  #follow(programme: Programme | undefined): void {
    const { streams = [], pcrPid = NULL_PID, section } = programme ?? {};
    const general = section?.bytes.subarray(12, 12 + (section.bytes.readUInt16BE(10) & 0x0fff)) ?? Buffer.alloc(0);
    const keyPids = [general, ...streams.map(({ entry }) => entry.subarray(ENTRY_BYTES))].flatMap(accessPids);
    this.#pcrPid = pcrPid;
    this.#isScrambled = keyPids.length > 0;
    this.#ownPids = new Set([...streams.map(({ pid }) => pid), ...keyPids].filter((pid) => pid !== NULL_PID));
  }
}

/** The whole descriptors in a loop of them. */
function descriptorsIn(loop: Buffer): Buffer[] {
  const descriptors: Buffer[] = [];
  for (let at = 0; at + 2 + (loop[at + 1] ?? 0) <= loop.length;)
    descriptors.push(loop.subarray(at, (at += 2 + loop.readUInt8(at + 1))));
  return descriptors;
}

/** The PIDs that the conditional access descriptors in a loop name. */
function accessPids(loop: Buffer): number[] {
  const named = descriptorsIn(loop).filter((one) => one[0] === CA_DESCRIPTOR && one.length >= 6);
  return named.map((descriptor) => descriptor.readUInt16BE(4) & 0x1fff);
}

/** An SDT of one packet that lists only one service, with the descriptors that fit. Absent if the section lacks it. */
function serviceAlone(section: Section, number: number): Buffer | undefined {
  const { bytes } = section;
  for (let at = HEADER_BYTES + SDT_HEADER_BYTES; at + SERVICE_BYTES <= bytes.length;) {
    const entry = bytes.subarray(at, (at += SERVICE_BYTES + (bytes.readUInt16BE(at + 3) & 0x0fff)));
    if (entry.readUInt16BE(0) !== number) continue;
    let spareBytes = MAX_BODY_BYTES - SDT_HEADER_BYTES - SERVICE_BYTES;
    const kept = descriptorsIn(entry.subarray(SERVICE_BYTES)).filter(({ length }) => (spareBytes -= length) >= 0);
    const service = Buffer.concat([entry.subarray(0, SERVICE_BYTES), ...kept]);
    // The programme guide (EIT) is dropped, so the flags that announce it are cleared.
    service[2] = service.readUInt8(2) & 0xfc;
    service.writeUInt16BE((service.readUInt16BE(3) & 0xf000) | (service.length - SERVICE_BYTES), 3);
    const network = bytes.subarray(HEADER_BYTES, HEADER_BYTES + SDT_HEADER_BYTES);
    return sectionPacket(SDT_PID, 0, section, Buffer.concat([network, service]));
  }
  return undefined;
}

function withContinuity(table: Buffer, continuity: number): Buffer {
  const packet = Buffer.from(table);
  packet[3] = 0x10 | continuity;
  return packet;
}

/**
 * A packet with only the clock reference of one that may carry another programme's media. The continuity counter
 * does not count packets without a payload, so it stays 0.
 */
function clockAlone(packet: Buffer): Buffer | undefined {
  if (pcrOf(packet) === undefined) return undefined;
  const clock = Buffer.alloc(PACKET_BYTES, 0xff);
  packet.copy(clock, 0, 0, 12);
  clock[1] = packet.readUInt8(1) & 0x1f;
  clock.set([0x20, PACKET_BYTES - 5, packet.readUInt8(5) & 0x90], 3);
  return clock;
}
