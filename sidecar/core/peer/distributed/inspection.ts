import type { AuditMessage, Claim, Score } from "../../../../proto/generated/halocast/v1/audit.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { sampleOf } from "../../../../common/base/random.ts";
import type { Messenger, StrategyContext } from "../../../../topologies/contract/strategy.ts";

/** Each may cost a handshake. */
export const VERIFIERS = 3;
export const MAX_CLAIMED = 256;
/** A witness that has had its parent for less says nothing of it. */
const LEAST_ACQUAINTANCE_MS = 2000;

export type AuditContext = Messenger & Pick<StrategyContext, "sampler" | "areSlotsShort">;

export function sendAudit(from: Messenger, to: PeerRecord, body: AuditMessage["body"], records?: PeerRecord[]): void {
  from.send(to, { $case: "audit", value: { body } }, records);
}

/**
 * One audit of one child. The child names all of its children, the auditor draws a few, and those say what they have
 * had from it. So the child cannot pick its witnesses, and each one that it makes up dilutes the rest.
 */
export class Inspection {
  readonly child: PeerRecord;
  readonly #context: AuditContext;
  #claimed: { children: number; drawn: number[] } | undefined;
  /** By serial, in blocks a second. A witness that is silent, or was not produced, has had none. */
  readonly #rates = new Map<number, number>();
  /** By id. */
  readonly #awaited = new Set<string>();
  #hasAsked = false;

  constructor(context: AuditContext, child: PeerRecord) {
    this.#context = context;
    this.child = child;
    sendAudit(context, child, { $case: "inspection", value: { witnesses: [] } });
  }

  /** What the child seems to pass on in all; nothing if no witness could tell. */
  get blocksPerSecond(): number | undefined {
    if (!this.#claimed?.children) return 0;
    const sum = [...this.#rates.values()].reduce((total, rate) => total + rate, 0);
    return this.#rates.size > 0 ? (this.#claimed.children * sum) / this.#rates.size : undefined;
  }

  claimed({ children }: Claim, records: readonly PeerRecord[]): void {
    if (this.#claimed) return this.#ask(this.#claimed.drawn, records);
    const serials = [...new Set(children.slice(0, MAX_CLAIMED))].filter((one) => one !== this.child.attributes.serial);
    const drawn = sampleOf(serials, VERIFIERS, this.#context.random);
    this.#claimed = { children: serials.length, drawn };
    for (const serial of drawn) this.#rates.set(serial, 0);
    if (drawn.length > 0) sendAudit(this.#context, this.child, { $case: "inspection", value: { witnesses: drawn } });
  }

  /** No witness can have had more than the stream, which has `mostPerSecond` blocks. */
  scored({ id, attributes }: PeerRecord, { parent, blocks, withinMs }: Score, mostPerSecond: number): void {
    if (parent !== this.child.attributes.serial || !this.#awaited.delete(id) || withinMs === undefined) return;
    if (withinMs < LEAST_ACQUAINTANCE_MS) this.#rates.delete(attributes.serial);
    else this.#rates.set(attributes.serial, Math.min(mostPerSecond, (1000 * blocks) / withinMs));
  }

  #ask(drawn: readonly number[], records: readonly PeerRecord[]): void {
    if (this.#hasAsked) return;
    this.#hasAsked = true;
    for (const witness of drawn.flatMap(
      (serial) => records.find(({ attributes }) => attributes.serial === serial) ?? [],
    )) {
      if (this.#context.sampler.isFit(witness)) {
        this.#awaited.add(witness.id);
        sendAudit(this.#context, witness, { $case: "scoreRequest", value: { parent: this.child.attributes.serial } });
      } else {
        this.#rates.delete(witness.attributes.serial);
      }
    }
  }
}
