import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { cached } from "./cache.ts";
import { output } from "./tools.ts";

export const OUTPUT = fileURLToPath(new URL("../output/", import.meta.url));

const USUAL_KBPS = 800;
const PICTURE = "testsrc2=s=640x360:r=25";
/** The clip's frames, and the row of squares at the top left that spells a frame's number in binary, the lowest bit first. */
export const NUMBERS = { frames: 400, bits: 9, pixels: 32 };
const NUMBERED_PICTURE =
  `nullsrc=s=${NUMBERS.bits}x1:r=25,format=gray,geq=lum='255*mod(floor(N/pow(2,X)),2)',` +
  `scale=iw*${NUMBERS.pixels}:${NUMBERS.pixels}:flags=neighbor[number];${PICTURE}[picture];[picture][number]overlay`;
const CODECS = {
  h264: ["-c:v", "libx264", "-preset", "veryfast", "-sc_threshold", "0"],
  hevc: ["-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "log-level=error:scenecut=0"],
};

/** A stream of half the usual rate, and so of half the blocks, for tests whose many edges share a small machine. */
export const LIGHT_BPS = 500_000;
export const LIGHT_STREAM = { kbps: 340, muxer: ["-muxrate", String(LIGHT_BPS)] };

/** Encodes a test picture with sound once, so that sending it later takes no CPU from the product. */
export function clip({ kbps = USUAL_KBPS, codec = "h264", isNumbered = false } = {}) {
  const inputs = ["-f", "lavfi", "-i", isNumbered ? NUMBERED_PICTURE : PICTURE, "-f", "lavfi", "-i", "sine=r=48000"];
  const rate = ["-b:v", `${kbps}k`, "-maxrate", `${kbps}k`, "-bufsize", `${kbps / 2}k`, "-g", "25"];
  const rest = ["-t", "16", "-c:a", "aac", "-b:a", "64k", "-f", "matroska"];
  return cached(`${OUTPUT}clip-${codec}-${kbps}${isNumbered ? "-numbered" : ""}.mkv`, (path) =>
    output("ffmpeg", ["-v", "error", ...inputs, ...CODECS[codec], ...rate, ...rest, path]),
  );
}

/** ffmpeg sending a clip in real time, for as long as it runs. */
export function send(path, ...outputArguments) {
  const args = ["-v", "error", "-re", "-stream_loop", "-1", "-i", path, "-c", "copy", ...outputArguments];
  const child = spawn("ffmpeg", args, { stdio: ["ignore", "ignore", "inherit"] });
  const closed = once(child, "close");
  return { closed, freeze: () => child.kill("SIGSTOP"), stop: () => (child.kill("SIGKILL"), closed) };
}

/** ffmpeg sending to a UDP port through a tap, which records what the source is given and may disturb it. */
export class Encoder {
  /** When each datagram passed, and the offset at which it ended. */
  arrivals = [];
  #chunks = [];
  #socket = createSocket({ type: "udp4", recvBufferSize: 2 ** 22 });
  #ffmpeg;

  static async start({
    port,
    host = "127.0.0.1",
    disturb = (datagram) => [datagram],
    muxer = [],
    datagramBytes = 1472,
    ...clipOptions
  }) {
    const encoder = new Encoder();
    const socket = encoder.#socket;
    // The sound and the packets' headers come on top of the picture.
    encoder.bytesPerSecond = (1000 * (clipOptions.kbps ?? USUAL_KBPS) + 160_000) / 8;
    await once(socket.bind(0, "127.0.0.1"), "listening");
    socket.on("message", (datagram) => {
      encoder.#chunks.push(datagram);
      encoder.arrivals.push({ atMs: Date.now(), end: encoder.sentBytes + datagram.length });
      for (const piece of disturb(datagram)) socket.send(piece, port, host);
    });
    // ffmpeg's default datagram of 1472 bytes is not a whole number of packets.
    encoder.#ffmpeg = send(
      await clip(clipOptions),
      ...muxer,
      "-f",
      "mpegts",
      `udp://127.0.0.1:${socket.address().port}?pkt_size=${datagramBytes}`,
    );
    return encoder;
  }

  get sentBytes() {
    return this.arrivals.at(-1)?.end ?? 0;
  }

  get sent() {
    return Buffer.concat(this.#chunks);
  }

  async stop() {
    const ffmpeg = this.#ffmpeg;
    this.#ffmpeg = undefined;
    if (!ffmpeg) return;
    await ffmpeg.stop();
    this.#socket.close();
  }
}
