import { readdirSync, readFileSync } from "node:fs";
import { runInNewContext } from "node:vm";
import { pick, seededRandom } from "../../../common/base/random.ts";

/** Multiplies the length of each search. */
export const DEPTH = Number(process.env.PROPERTY_RUNS ?? 300) / 300;

const CODECS = Object.assign(
  {},
  ...Object.values(import.meta.glob("../../../proto/generated/halocast/v1/*.ts", { eager: true })),
);
const FOLDER = new URL("../../../proto/halocast/v1/", import.meta.url);
const CONTRACT = readdirSync(FOLDER)
  .map((file) => readFileSync(new URL(file, FOLDER), "utf8").replace(/\/\/.*/g, ""))
  .join("");

/** Each message's fields, read from the contract so that a new one is fuzzed too. */
const FIELDS = Object.fromEntries(
  [...CONTRACT.matchAll(/^message (\w+) \{(\}|.*?^\})/gms)].map(([, message, body]) => [
    message,
    [...body.matchAll(/(optional |repeated |map<string, )?(\w+)>? (\w+) = \d+;/g)].map(
      ({ 1: label, 2: type, 3: name, index }) => ({
        label: label?.slice(0, 3),
        type,
        name: name.replace(/_(.)/g, (_, received) => received.toUpperCase()),
        oneof: /oneof (\w+) \{[^}]*$/.exec(body.slice(0, index))?.[1],
      }),
    ),
  ]),
);

const WHOLE = [0, 1, 2, 3, 15, 16, 64, 65, 512, 65_535, 65_536, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1];
const FLOATS = [0, -0, -1, 0.01, 0.5, 1, 1e-40, 3e38, -3e38, NaN, Infinity, -Infinity];
const EXTREMES = {
  bool: [true, false],
  uint32: WHOLE,
  fixed32: WHOLE,
  uint64: [...WHOLE, 2 ** 48, 2 ** 53 - 2, 2 ** 53 - 1],
  float: FLOATS,
  double: [...FLOATS, ...WHOLE, 2 ** 53, Number.MAX_VALUE, -Number.MAX_VALUE, Number.MIN_VALUE],
  string: [
    "",
    " ",
    "__proto__",
    "constructor",
    "a@b c",
    ":",
    "\0\n\u001b[2J",
    "%zz",
    "\u{1F4FA}",
    "x".repeat(254),
    "x".repeat(5000),
  ],
  bytes: [0, 1, 16, 44, 64, 5000].map((length) => new Uint8Array(length)),
};
const ENUM = [0, 1, 2, 3, 4, -1, 2 ** 31 - 1];

/** The cases of a message's `oneof`. */
export const casesOf = (type) => FIELDS[type].flatMap(({ name, oneof }) => (oneof ? name : []));

/** The type of an RPC's request, by a name such as Blocks/Fetch. */
export const requestTypeOf = (name) =>
  new RegExp(`rpc ${name.split("/")[1]}\\((?:stream )?(\\w+)\\)`).exec(CONTRACT)[1];

/** A message as the other end gets it. Throws if either end could not handle it. */
export const acrossTheWire = (type, message) => CODECS[type].decode(CODECS[type].encode(message).finish());

/** A test's own time limit cannot stop a loop that never yields. */
export const withoutHanging = (work) => runInNewContext("work()", { work }, { timeout: 55_000 });

/** Seeded messages of any type: well typed with extreme values, with their encoding damaged, or from random bytes. */
export class Fuzzer {
  #likely;

  /** `likely` gives, for a field's name and type, values that may get past the first checks. */
  constructor(seed, likely = () => undefined) {
    this.random = seededRandom(seed);
    this.#likely = likely;
  }

  pick(items) {
    return pick(items, this.random);
  }

  /** What a caller might send, which may not decode. A `oneof` can be held to a case. */
  bytes(type, $case) {
    const chance = this.random();
    if (chance < 0.1) return Uint8Array.from({ length: this.#below(24) }, () => this.#below(256));
    const bytes = [...CODECS[type].encode(this.#typed(type, $case, 0)).finish()];
    for (let edits = chance < 0.3 ? 1 + this.#below(3) : 0; edits > 0; edits--)
      bytes.splice(this.#below(bytes.length), this.#below(2), ...(this.random() < 0.7 ? [this.#below(256)] : []));
    return Uint8Array.from(bytes);
  }

  /** What a handler might be given. */
  message(type, $case) {
    for (;;) {
      const bytes = this.bytes(type, $case);
      try {
        return CODECS[type].decode(bytes);
      } catch {
        // gRPC refuses it before any handler runs.
      }
    }
  }

  /** A true message with one field changed, at any depth. */
  twisted(type, message) {
    if (message.body) {
      const { $case, value } = message.body;
      const inner = FIELDS[type].find(({ name }) => name === $case);
      return {
        ...message,
        body: { $case, value: FIELDS[inner.type] ? this.twisted(inner.type, value) : this.#value(inner, 1) },
      };
    }
    const field = this.pick(FIELDS[type]);
    if (!field) return message;
    const was = message[field.name];
    const isDeeper = was && FIELDS[field.type] && !field.label && this.random() < 0.8;
    return acrossTheWire(type, {
      ...message,
      [field.name]: isDeeper ? this.twisted(field.type, was) : this.#field(field, 1),
    });
  }

  #typed(type, $case, depth) {
    const cases = FIELDS[type].filter(({ oneof }) => oneof);
    const others = FIELDS[type].filter(({ oneof }) => !oneof);
    const message = Object.fromEntries(others.map((field) => [field.name, this.#field(field, depth)]));
    if (cases.length === 0) return message;
    const field = cases.find(({ name }) => name === $case) ?? this.pick(cases);
    const value = FIELDS[field.type] ? this.#typed(field.type, undefined, depth) : this.#value(field, depth);
    return { ...message, [field.oneof]: { $case: field.name, value } };
  }

  #field(field, depth) {
    const { label, type } = field;
    const some = () =>
      Array.from({ length: this.pick(depth === 0 ? [0, 1, 1, 2, 3, 20] : depth < 3 ? [0, 0, 1, 2] : [0]) }, () =>
        this.#value(field, depth),
      );
    if (label === "rep") return some();
    if (label === "map")
      return Object.fromEntries(some().map((value) => [this.#value({ ...field, type: "string" }), value]));
    return (label === "opt" || FIELDS[type]) && this.random() < 0.15 ? undefined : this.#value(field, depth);
  }

  #value({ name, type }, depth) {
    const likely = this.random() < 0.7 ? this.#likely(name, type) : undefined;
    if (likely?.length) return this.pick(likely);
    return FIELDS[type] ? this.#typed(type, undefined, depth + 1) : this.pick(EXTREMES[type] ?? ENUM);
  }

  #below(limit) {
    return Math.floor(this.random() * limit);
  }
}
