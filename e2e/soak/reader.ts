// Checks what viewers get against what went in. It shares no code with the product.
const PACKET = 188;
/** A PID that no table lists. */
const STAMP = Buffer.from([0x47, 0x1f, 0xf0, 0x10]);
const STAMP_EVERY = 16;
/** A viewer may be given a copy of the PAT and of the PMT, which ffmpeg puts at 0x1000, before its first keyframe. */
const TABLE_PIDS = [0, 0x1000];

/** Cuts bytes into packets, whatever pieces they come in. */
function packetiser(take) {
  let rest = Buffer.alloc(0);
  return (piece) => {
    const bytes = Buffer.concat([rest, piece]);
    let at = 0;
    for (; at + PACKET <= bytes.length; at += PACKET) take(bytes.subarray(at, at + PACKET));
    rest = bytes.subarray(at);
  };
}

/** The encoder's packets, with others among them that say where they stand, so that a reader can find its place. */
export class Input {
  packets = [];
  sentAtMs = [];
  #cut = packetiser((packet) => {
    if (this.packets.length % STAMP_EVERY === 0) this.#add(this.#stamp());
    this.#add(packet);
  });

  /** Returns the bytes to send in a datagram's place. */
  stamped(datagram) {
    const first = this.packets.length;
    this.#cut(datagram);
    return Buffer.concat(this.packets.slice(first));
  }

  #stamp() {
    const packet = Buffer.alloc(PACKET);
    STAMP.copy(packet);
    packet.writeUInt32BE(this.packets.length, STAMP.length);
    return packet;
  }

  #add(packet) {
    this.packets.push(packet);
    this.sentAtMs.push(Date.now());
  }
}

/** One viewer's record, over any number of connections. */
export class Reader {
  /** Packets that are not in the input, or came twice or out of order. */
  wrong = 0;
  #input;
  #allowedMs;
  /** By the packet's place in the input. */
  #isOnTime = [];
  #next = 0;
  /** What has come since the last stamp, each with its time. */
  #unplaced = [];

  constructor(input, allowedMs) {
    this.#input = input;
    this.#allowedMs = allowedMs;
  }

  /** Returns what takes the bytes of a new connection. That begins at a keyframe, which it may have had. */
  connection() {
    this.#unplaced = [];
    this.#next = 0;
    return packetiser((packet) => {
      this.#unplaced.push({ packet, atMs: Date.now() });
      if (packet.subarray(0, STAMP.length).equals(STAMP)) this.#place(packet.readUInt32BE(STAMP.length));
    });
  }

  /** Of the packets that were sent at the times that `counts` picks. */
  tally(counts, fromMs, untilMs) {
    const { sentAtMs } = this.#input;
    const tally = { owed: 0, onTime: 0 };
    for (let index = sentAtMs.findLastIndex((atMs) => atMs < untilMs); sentAtMs[index] >= fromMs; index--) {
      if (!counts(sentAtMs[index])) continue;
      tally.owed++;
      if (this.#isOnTime[index]) tally.onTime++;
    }
    return tally;
  }

  /** The packets up to a stamp must all be in the input before it, in order, and after those already placed. */
  #place(stampedAt) {
    const { packets, sentAtMs } = this.#input;
    let end = stampedAt + 1;
    for (const { packet, atMs } of this.#unplaced.splice(0).reverse()) {
      const isTable = TABLE_PIDS.includes(packet.readUInt16BE(1) & 0x1fff);
      let index = Math.min(end, packets.length) - 1;
      while (index >= this.#next && !packets[index].equals(packet) && !isTable) index--;
      const isFound = index >= this.#next && packets[index].equals(packet);
      if (isFound) this.#isOnTime[(end = index)] ||= atMs - sentAtMs[index] <= this.#allowedMs;
      else if (!isTable) this.wrong++;
    }
    this.#next = Math.max(this.#next, stampedAt + 1);
  }
}
