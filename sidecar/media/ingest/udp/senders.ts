import { STRIDES } from "../../mpegts/aligner.ts";
import { PACKET_BYTES, SYNC_BYTE } from "../../mpegts/packet.ts";

/** A sender that has paused for this long gives way to one that is sending. */
const GIVE_WAY_MS = 1000;
/** A second sender is reported for this long after its last datagram. */
const REPORT_MS = 5000;
const MAX_SENDERS = 64;
const MAX_HELD_BYTES = 16 * 2 ** 20;
/** What a held datagram costs in memory besides its bytes. */
const OVERHEAD_BYTES = 256;

interface Sender {
  readonly address: string;
  /** When the sender first sent MPEG-TS, or Infinity if it has not. */
  streamAtMs: number;
  lastAtMs: number;
  /** The sender's datagrams since the chosen sender's last, so that an encoder which restarts loses nothing. */
  held: Buffer[];
}

/**
 * Keeps a UDP port to one sender, since the packets of two encoders ruin each other's picture. The sender that has
 * streamed longest is chosen. It may pause for as long as it has streamed, up to a second, so a stream whose every
 * datagram comes from a new port passes too, and a stray datagram holds nobody up.
 */
export class Senders {
  readonly #known = new Map<string, Sender>();
  #chosen: Sender | undefined;
  #heldBytes = 0;
  #ignored: { address: string; atMs: number } | undefined;

  /** The warning that a second encoder is being ignored, if one is. */
  flaw(nowMs: number): string | undefined {
    if (!this.#ignored || nowMs - this.#ignored.atMs > REPORT_MS) return undefined;
    const senders = `The source keeps to ${this.#chosen?.address} and ignores ${this.#ignored.address}`;
    return `two encoders send to one port. ${senders}. Stop one, or give it a port of its own as the backup.`;
  }

  /** Returns the datagrams to play now, and whether they are the start of another stream. `id` tells senders apart. */
  push(id: string, address: string, datagram: Buffer, nowMs: number): { datagrams: Buffer[]; isNew: boolean } {
    const sender = this.#senderOf(id, address, nowMs);
    if (sender.streamAtMs === Infinity && hasPackets(datagram)) sender.streamAtMs = nowMs;
    const chosen = this.#chosen ?? sender;
    const patienceMs = Math.min(GIVE_WAY_MS, chosen.lastAtMs - chosen.streamAtMs);
    const mayPlay = sender.streamAtMs < chosen.streamAtMs || nowMs - chosen.lastAtMs >= patienceMs;
    sender.lastAtMs = nowMs;
    if (sender !== chosen && !mayPlay) {
      this.#heldBytes += OVERHEAD_BYTES + datagram.length;
      if (this.#heldBytes <= MAX_HELD_BYTES) sender.held.push(datagram);
      return { datagrams: [], isNew: false };
    }

    const datagrams = [...sender.held, datagram];
    if (sender !== chosen) this.#ignored = undefined;
    this.#chosen = sender;
    this.#dropHeld(nowMs);
    return { datagrams, isNew: sender !== chosen && patienceMs >= GIVE_WAY_MS };
  }

  /** Finds or adds a sender. A sender that comes back after it gave way counts as new, and does not take the port back. */
  #senderOf(id: string, address: string, nowMs: number): Sender {
    const known = this.#known.get(id);
    if (known && (known === this.#chosen || nowMs - known.lastAtMs < GIVE_WAY_MS)) return known;
    const sender = { address, streamAtMs: Infinity, lastAtMs: nowMs, held: [] };
    this.#known.set(id, sender);
    if (this.#known.size > MAX_SENDERS) {
      const [quietest] = [...this.#known]
        .filter(([, one]) => one !== this.#chosen)
        .sort(([, a], [, b]) => a.lastAtMs - b.lastAtMs);
      if (quietest) this.#known.delete(quietest[0]);
    }
    return sender;
  }

  /** Drops what the other senders have sent, since the chosen one is still there, and notes one of them as ignored. */
  #dropHeld(nowMs: number): void {
    if (this.#heldBytes === 0) return;
    this.#heldBytes = 0;
    for (const sender of this.#known.values()) {
      const isIgnored = sender !== this.#chosen && sender.held.length > 0 && sender.streamAtMs < Infinity;
      // Of several, the first is kept, so that the status does not change at every datagram.
      const isReported = this.flaw(nowMs) === undefined || this.#ignored?.address === sender.address;
      if (isIgnored && isReported) this.#ignored = { address: sender.address, atMs: nowMs };
      sender.held = [];
    }
  }
}

/** Whether a datagram has sync bytes a packet apart up to its end, after at most an RTP header or a packet's tail. */
function hasPackets(datagram: Buffer): boolean {
  for (let first = 0; first < PACKET_BYTES && first + PACKET_BYTES <= datagram.length; first++) {
    for (const size of STRIDES) {
      let at = first;
      while (datagram[at] === SYNC_BYTE) at += size;
      if (at >= datagram.length) return true;
    }
  }
  return false;
}
