// Under TLS, Node encrypts all of a write at once, so each client would hold its own copy of a whole segment until it
// had read it. Here a long write goes in slices, each when the one before it has left. That is faster too: a slice stays
// in the processor's cache, and its buffers are below the size at which a pod's allocator maps fresh memory.
import type { TLSSocket } from "node:tls";

export const SLICE_BYTES = 96 * 1024;

type Done = (error?: Error | null) => void;

/** Gives `write` the chunks in slices of up to `SLICE_BYTES`, one at a time. It copies no bytes. */
export function writeInSlices(
  chunks: readonly Uint8Array[],
  write: (slice: Uint8Array[], done: Done, isLast: boolean) => void,
  done: Done,
): void {
  let [index, offset] = [0, 0];
  const next: Done = (error) => {
    if (error) return done(error);
    const slice: Uint8Array[] = [];
    for (let room = SLICE_BYTES, chunk; room > 0 && (chunk = chunks[index]);) {
      const size = Math.min(room, chunk.length - offset);
      slice.push(size === chunk.length ? chunk : chunk.subarray(offset, offset + size));
      room -= size;
      offset += size;
      if (offset === chunk.length) [index, offset] = [index + 1, 0];
    }
    const isLast = index === chunks.length;
    write(slice, isLast ? done : next, isLast);
  };
  next();
}

/** Makes a socket send whatever it is given in slices. Its `writableLength` and its callbacks keep their meaning. */
export function sliceWrites(socket: TLSSocket): void {
  /* eslint-disable no-restricted-syntax -- These are the documented methods by which a stream does its writing. */
  const writev = socket._writev?.bind(socket) as NonNullable<TLSSocket["_writev"]>;
  const send = (slice: Uint8Array[], done: Done): void =>
    socket.destroyed
      ? done(new Error("The connection has closed."))
      : writev(
          slice.map((chunk) => ({ chunk, encoding: "buffer" as BufferEncoding })),
          done,
        );
  socket._write = (chunk: Uint8Array | string, encoding, done) => writeInSlices([bytesOf(chunk, encoding)], send, done);
  socket._writev = (chunks: { chunk: Uint8Array | string; encoding: BufferEncoding }[], done) =>
    writeInSlices(
      chunks.map(({ chunk, encoding }) => bytesOf(chunk, encoding)),
      send,
      done,
    );
  /* eslint-enable no-restricted-syntax */
}

function bytesOf(chunk: Uint8Array | string, encoding: BufferEncoding): Uint8Array {
  return typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk;
}
