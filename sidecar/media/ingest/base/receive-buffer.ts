import type { Socket } from "node:dgram";
import { readlinkSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { runningMs } from "./running-time.ts";

const MIB = 2 ** 20;
/** The bounds of the buffer. The least holds a keyframe. A buffer takes memory only while it holds datagrams. */
const SIZE = { least: 8 * MIB, most: 256 * MIB };
const REVIEW_MS = 1000;
/** A drop is reported for this long. */
const REPORT_MS = 60_000;
/** The needed size falls only when the new need is below this share of it, so that the status does not flap. */
const FALL = 0.7;

/** The stream's present bitrate and latency. Their product is what a stall of the source may leave waiting. */
export interface StreamRate {
  bitrateBps(): number;
  latencyMs(): number;
}

/** Keeps the receive buffer of an input's socket large enough for a stall of the source, and says when it is not. */
export class ReceiveBuffer {
  readonly #rate: StreamRate;
  #neededBytes = 0;
  #askedBytes = 0;
  /** The size that the kernel has granted, or Infinity while there is no socket. */
  #grantedBytes = Infinity;
  #droppedAtMs = -Infinity;

  constructor(rate: StreamRate) {
    this.#rate = rate;
  }

  /** What is wrong with the buffer. The text has no running figure, because each change is a write to the status. */
  get problem(): string | undefined {
    const isSmall = this.#grantedBytes < this.#neededBytes;
    const isLimited = this.#grantedBytes < this.#askedBytes;
    const raise = (bytes: number): string => `Set ${limitName()} to ${bytes} on the source's node.`;
    if (runningMs() - this.#droppedAtMs < REPORT_MS) {
      const remedy = isLimited ? raise(this.#askedBytes) : "Give the source more CPU.";
      return `the kernel has dropped datagrams that the source did not read in time. ${remedy}`;
    }
    if (!isSmall || !isLimited) return undefined;
    const risk =
      "the UDP receive buffer holds less of the stream than qos.latency, so a stall of the source would lose input.";
    return `${risk} ${raise(roundedUp(this.#neededBytes))}`;
  }

  /** Resizes a socket's buffer and counts its drops until it closes. So raising the limit needs no restart. */
  watch(socket: Socket): void {
    const inode = inodeOf(socket);
    const family = socket.address().family;
    let drops = 0;
    const countDrops = async (): Promise<void> => {
      const total = inode ? await dropsOf(inode, family) : 0;
      if (total > drops) this.#droppedAtMs = runningMs();
      drops = Math.max(drops, total);
    };
    const timer = setInterval(() => {
      this.#resize(socket);
      void countDrops();
    }, REVIEW_MS);
    socket.once("close", () => {
      clearInterval(timer);
      this.#grantedBytes = Infinity;
    });
    this.#resize(socket);
  }

  #resize(socket: Socket): void {
    const bytes = Math.min(SIZE.most, (this.#rate.bitrateBps() * this.#rate.latencyMs()) / 8000);
    if (bytes > this.#neededBytes || bytes < FALL * this.#neededBytes) this.#neededBytes = bytes;
    // The margin is for busy scenes, and for small datagrams, each of which has the overhead of a large one.
    this.#askedBytes = Math.min(SIZE.most, Math.max(SIZE.least, roundedUp(2 * this.#neededBytes)));
    this.#grantedBytes = widenBuffer(socket, this.#askedBytes);
  }
}

/** Asks for a receive buffer, and returns the size that was granted. Linux trims one that is too large, but macOS refuses it. */
export function widenBuffer(socket: Socket, wantedBytes = SIZE.least): number {
  for (let bytes = wantedBytes; bytes >= 2 ** 16; bytes /= 2) {
    try {
      socket.setRecvBufferSize(bytes);
      // Linux doubles the size, to make room for its own overhead (socket(7)).
      return socket.getRecvBufferSize() / (process.platform === "linux" ? 2 : 1);
    } catch {
      continue;
    }
  }
  return 0;
}

function limitName(): string {
  return process.platform === "linux" ? "net.core.rmem_max" : "kern.ipc.maxsockbuf";
}

/** Rounds up to a power of two, of at least a mebibyte. */
function roundedUp(bytes: number): number {
  return 2 ** Math.ceil(Math.log2(Math.max(MIB, bytes)));
}

/** Finds the socket's inode on Linux. Its port would not identify it, since multicast receivers share ports. */
function inodeOf(socket: Socket): string | undefined {
  // Node has no public way to a socket's descriptor.
  const state = Object.getOwnPropertySymbols(socket).find(({ description }) => description === "state symbol");
  try {
    const { handle } = Reflect.get(socket, state ?? "") as { handle: { fd: number } };
    return /^socket:\[(\d+)\]$/.exec(readlinkSync(`/proc/self/fd/${handle.fd}`))?.[1];
  } catch {
    return undefined;
  }
}

/** The datagrams that Linux has dropped at a socket. In its table, the inode is the tenth column and the count the last. */
async function dropsOf(inode: string, family: string): Promise<number> {
  const table = await readFile(`/proc/self/net/${family === "IPv6" ? "udp6" : "udp"}`, "utf8").catch(() => "");
  const rows = table.split("\n").map((line) => line.trim().split(/\s+/));
  return Number(rows.find((columns) => columns[9] === inode)?.at(-1) ?? 0);
}
