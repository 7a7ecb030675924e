import { AacChanges } from "./aac-changes.ts";
import { PAT_PID, pidOf } from "./packet.ts";
import { readProgramme, type Programme } from "./programme.ts";
import { SectionReader, TABLE_IDS, type Section } from "./sections.ts";

/** The programme number under which a PAT lists the network table. */
const NETWORK = 0;
/** A listed programme that has sent no PMT in this many rounds of another's is off the air. */
const PATIENCE_ROUNDS = 3;

/** Follows a stream's tables, and chooses the programme that leads: the wanted one, or the first with a picture. */
export class Multiplex {
  readonly #wanted: number | undefined;
  readonly #patReader = new SectionReader();
  #pat: Section | undefined;
  /** The PID of each programme's PMT, in the order of the PAT. */
  #listed = new Map<number, number>();
  #readers = new Map<number, SectionReader>();
  #heard = new Map<number, { programme: Programme; rounds: number }>();
  readonly #aac = new AacChanges();
  #lead: Programme | undefined;

  constructor(wanted: number | undefined) {
    this.#wanted = wanted;
  }

  get lead(): Programme | undefined {
    return this.#lead;
  }

  get pat(): Section | undefined {
    return this.#pat;
  }

  get numbers(): number[] {
    return [...this.#listed.keys()];
  }

  /** The latest PAT and the lead's PMT, as they were sent. */
  get tables(): Buffer {
    return Buffer.concat([...(this.#pat?.packets ?? []), ...(this.#lead?.section.packets ?? [])]);
  }

  /** Takes a packet. Returns true if it completes the lead's PMT. */
  push(packet: Buffer): boolean {
    const pid = pidOf(packet);
    const reader = pid === PAT_PID ? this.#patReader : this.#readers.get(pid);
    if (this.#lead && this.#aac.push(packet, this.#lead)) this.#choose();
    if (!reader) return false;
    const sections = reader.push(packet);
    for (const section of sections) {
      if (pid === PAT_PID && section.bytes[0] === TABLE_IDS.pat) this.#readPat(section);
      if (pid !== PAT_PID && section.bytes[0] === TABLE_IDS.pmt) this.#readPmt(readProgramme(pid, section));
    }
    return sections.some((section) => section === this.#lead?.section);
  }

  #readPat(section: Section): void {
    const { bytes } = section;
    const isFirstSection = bytes[6] === 0;
    if (!isFirstSection) return;
    const listed = new Map<number, number>();
    for (let offset = 8; offset + 4 <= bytes.length; offset += 4)
      listed.set(bytes.readUInt16BE(offset), bytes.readUInt16BE(offset + 2) & 0x1fff);
    listed.delete(NETWORK);
    this.#pat = section;
    this.#listed = listed;
    this.#readers = new Map([...listed.values()].map((pid) => [pid, this.#readers.get(pid) ?? new SectionReader()]));
    this.#heard = new Map([...this.#heard].filter(([, { programme }]) => this.#isListed(programme)));
    this.#choose();
  }

  #readPmt(programme: Programme | undefined): void {
    if (!programme || !this.#isListed(programme)) return;
    this.#heard.set(programme.number, { programme, rounds: (this.#heard.get(programme.number)?.rounds ?? 0) + 1 });
    this.#choose();
  }

  #isListed({ number, pmtPid }: Programme): boolean {
    return this.#listed.get(number) === pmtPid;
  }

  #choose(): void {
    const chosen = this.#chosen();
    this.#lead = chosen && this.#aac.describe(chosen);
  }

  /** The programme to lead. A lead stays while it is listed, so that a new programme does not take the viewers. */
  #chosen(): Programme | undefined {
    const kept = this.#heard.get(this.#wanted ?? this.#lead?.number ?? NETWORK);
    if (kept || this.#wanted !== undefined) return kept?.programme;
    const inOrder = this.numbers.map((number) => this.#heard.get(number));
    const isOverdue = inOrder.some((heard) => (heard?.rounds ?? 0) >= PATIENCE_ROUNDS);
    const candidates = isOverdue ? inOrder.filter(Boolean) : inOrder;
    const index = candidates.findIndex((heard) => !heard || heard.programme.video);
    return candidates[Math.max(0, index)]?.programme;
  }
}
