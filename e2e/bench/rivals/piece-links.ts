// The links on which the thesis's strategies run: the simulator's clock and delays, with an uplink and a downlink for
// each node. As in the thesis's own simulator, a node knows at once and for nothing what every other node has.
import { seededRandom } from "../../../common/base/random.ts";
import { VirtualClock } from "../../../simulator/world/clock.ts";
import { CLOUD, Network } from "../../../simulator/world/network.ts";

const ACCESS_MS = 2;

export class PieceLinks {
  clock = new VirtualClock();
  /** Set by the strategy: takes a node with a free uplink, and returns the receiver and the piece, or nothing. */
  choose;
  onArrival = () => {};

  constructor({ seed, bytes, pieceBytes, delayMs, sourceUploadBps, edges, angels = [] }) {
    this.random = seededRandom(seed);
    this.network = new Network(delayMs);
    this.pieces = Math.ceil(bytes / pieceBytes);
    this.pieceBits = (8 * bytes) / this.pieces;
    const node = (uploadBps, downloadBps = Infinity, place = CLOUD) => ({
      ...{ uploadBps, downloadBps, place, sentPieces: 0, upFreeMs: 0, downFreeMs: 0, wakeMs: Infinity },
      // `has` is what has arrived, and `taken` includes what is on its way.
      ...{ has: new Uint8Array(this.pieces), taken: new Uint8Array(this.pieces), held: 0, takenCount: 0 },
    });
    this.source = node(sourceUploadBps);
    this.source.has.fill(1);
    this.source.held = this.pieces;
    this.angels = angels.map((uploadBps) => node(uploadBps));
    this.edges = edges.map((edge) =>
      node(edge.uploadBps, edge.downloadBps, this.network.place("", ACCESS_MS, this.random)),
    );
  }

  /** Whether a piece that is sent now would wait at the receiver's downlink for no longer than it takes to send. */
  hasRoom(from, to) {
    return to.downFreeMs - this.clock.nowMs <= (1000 * this.pieceBits) / from.uploadBps;
  }

  /** Returns the time at which each edge had every piece. */
  run() {
    this.#wake(this.source, 0);
    while (this.edges.some(({ finishMs }) => finishMs === undefined)) {
      if (this.clock.nowMs > 86_400e3) throw new Error("the strategy did not end within a day");
      this.clock.run(1000);
    }
    return this.edges.map(({ finishMs }) => finishMs);
  }

  #wake(node, atMs) {
    if (atMs >= node.wakeMs) return;
    node.wakeMs = atMs;
    this.clock.at(atMs, () => {
      if (node.wakeMs !== atMs) return;
      node.wakeMs = Infinity;
      this.#send(node);
    });
  }

  #send(from) {
    const { nowMs } = this.clock;
    if (from.uploadBps === 0) return;
    const sendMs = (1000 * this.pieceBits) / from.uploadBps;
    const [to, piece] = this.choose(from) ?? [];
    if (!to) return this.#wake(from, nowMs + sendMs / 4);
    // The clock counts whole milliseconds, and the rounding must not cost the uplink any time.
    from.upFreeMs = Math.max(from.upFreeMs, nowMs - 1) + sendMs;
    from.sentPieces++;
    to.downFreeMs = Math.max(to.downFreeMs, nowMs) + (1000 * this.pieceBits) / to.downloadBps;
    to.taken[piece] = 1;
    to.takenCount++;
    this.#wake(from, from.upFreeMs);
    this.clock.at(Math.max(from.upFreeMs, to.downFreeMs) + this.network.delayMs(from.place, to.place), () => {
      to.has[piece] = 1;
      if (++to.held === this.pieces) to.finishMs = this.clock.nowMs;
      this.onArrival(to, piece);
      this.#wake(to, Math.max(this.clock.nowMs, to.upFreeMs));
    });
  }
}
