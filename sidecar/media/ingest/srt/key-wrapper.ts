import { createCipheriv, createDecipheriv, pbkdf2Sync, randomBytes } from "node:crypto";
import { keyMaterialIn } from "./handshake.ts";

/** The layout of a key material message (draft-sharabayko-srt, 3.2.2), whose lengths count words. */
const MESSAGE = { saltLengthAt: 14, keyLengthAt: 15, saltAt: 16 };
const KEY_BYTES = [16, 24, 32];
/** PBKDF2 takes the last 8 bytes of the salt (6.1.4). */
const DERIVATION = { saltBytes: 8, rounds: 2048 };
/** The most salts in a call, which needs only one. Each costs a derivation, which a stranger must not order at will. */
const MAX_SALTS = 8;
/** The default initial value of AES key wrap (RFC 3394, 2.2.3.1). */
const WRAP_IV = Buffer.alloc(8, 0xa6);

type Side = "peer" | "ffmpeg";

/**
 * Keeps the user's SRT passphrase from ffmpeg, which takes one only as an argument that the whole node can read.
 *
 * SRT encrypts the stream with a random key, and sends that key wrapped under the passphrase. So ffmpeg gets a
 * passphrase made up for one call, and each key is wrapped anew as it passes. The stream's packets are not touched.
 * ffmpeg's passphrase is of no use on the network, since nothing wrapped under it is sent there or taken from there.
 */
export class KeyWrapper {
  readonly ffmpegPassphrase = randomBytes(16).toString("hex");
  readonly #passphrase: string;
  /** The key-encrypting keys of both sides, by key length and salt. */
  readonly #derived = new Map<string, Record<Side, Buffer>>();

  constructor(passphrase: string) {
    this.#passphrase = passphrase;
  }

  /** Changes, in place, the keys in a datagram that one side has sent to the other. */
  rewrap(datagram: Buffer, from: Side): void {
    for (const message of keyMaterialIn(datagram)) {
      // A shorter message is an error code.
      if (message.length <= MESSAGE.saltAt) continue;
      const wrappedAt = MESSAGE.saltAt + 4 * message.readUInt8(MESSAGE.saltLengthAt);
      const salt = message.subarray(MESSAGE.saltAt, wrappedAt).subarray(-DERIVATION.saltBytes);
      const keys = this.#derive(salt, 4 * message.readUInt8(MESSAGE.keyLengthAt));
      const wrapped = message.subarray(wrappedAt);
      const rewrapped = keys && rewrapKeys(wrapped, keys[from], keys[from === "peer" ? "ffmpeg" : "peer"]);
      // Keys under another passphrase are erased, and the receiver then refuses the call as it would have.
      if (rewrapped) wrapped.set(rewrapped);
      else wrapped.fill(0);
    }
  }

  #derive(salt: Buffer, keyBytes: number): Record<Side, Buffer> | undefined {
    const name = `${keyBytes} ${salt.toString("hex")}`;
    if (!this.#derived.has(name) && this.#derived.size < MAX_SALTS && KEY_BYTES.includes(keyBytes)) {
      const derive = (passphrase: string): Buffer => pbkdf2Sync(passphrase, salt, DERIVATION.rounds, keyBytes, "sha1");
      this.#derived.set(name, { peer: derive(this.#passphrase), ffmpeg: derive(this.ffmpegPassphrase) });
    }
    return this.#derived.get(name);
  }
}

/** Unwraps keys with `from` and wraps them with `to`. Returns nothing if they were not wrapped under `from`. */
function rewrapKeys(wrapped: Buffer, from: Buffer, to: Buffer): Buffer | undefined {
  const algorithm = `id-aes${8 * from.length}-wrap`;
  try {
    const keys = createDecipheriv(algorithm, from, WRAP_IV).update(wrapped);
    return createCipheriv(algorithm, to, WRAP_IV).update(keys);
  } catch {
    return undefined;
  }
}
