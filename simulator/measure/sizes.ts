/** Which messages are encoded, since that is slow. A prime keeps the samples out of step with a protocol's rounds. */
const SAMPLED = { first: 100, thenEvery: 13 };
/** The sizes in a real contact. The simulator's keys are short names, and its signatures are empty. */
const REAL_BYTES = { key: 43, signature: 64 };

interface Codec<Message> {
  encode(message: Message): { finish(): Uint8Array };
}

/** The encoded sizes of the messages of one type. Each counts as the latest of its kind that was sampled. */
export class Sizes<Message extends { body?: { $case: string; value: unknown } | undefined }> {
  readonly #codec: Codec<Message>;
  readonly #kinds = new Map<string | undefined, { count: number; bytes: number }>();

  constructor(codec: Codec<Message>) {
    this.#codec = codec;
  }

  of(message: Message): number {
    let kind = this.#kinds.get(message.body?.$case);
    if (!kind) this.#kinds.set(message.body?.$case, (kind = { count: 0, bytes: 0 }));
    if (++kind.count <= SAMPLED.first || kind.count % SAMPLED.thenEvery === 0)
      kind.bytes = this.#codec.encode(message).finish().length + missingBytes(message);
    return kind.bytes;
  }
}

function missingBytes(value: unknown): number {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return 0;
  let bytes = 0;
  if ("address" in value && "key" in value && typeof value.key === "string") bytes += REAL_BYTES.key - value.key.length;
  if ("signature" in value && value.signature instanceof Uint8Array)
    bytes += REAL_BYTES.signature - value.signature.length;
  for (const part of Object.values(value)) bytes += missingBytes(part);
  return bytes;
}
