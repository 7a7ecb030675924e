import type { AuditMessage, Claim, Score } from "../../../../proto/generated/halocast/v1/audit.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { sampleOf } from "../../../../common/base/random.ts";
import type { Messenger, StrategyContext } from "../../../../topologies/contract/strategy.ts";

/** The grandchildren that are asked in one audit. They are few, since each may cost a handshake. */
export const VERIFIERS = 3;
export const MAX_CLAIMED = 256;
/** A verifier's score over a shorter time than this says nothing of its parent. */
const LEAST_SCORED_MS = 2000;

export type AuditContext = Messenger & Pick<StrategyContext, "sampler" | "areSlotsShort">;

export function sendAudit(from: Messenger, to: PeerRecord, body: AuditMessage["body"], records?: PeerRecord[]): void {
  from.send(to, { $case: "audit", value: { body } }, records);
}

/**
 * One audit of one child. The child names all of its children, the auditor draws a few, and those say what they have
 * had from it. So the child cannot pick its verifiers, and each one that it makes up dilutes the rest.
 */
export class Inspection {
  readonly child: PeerRecord;
  readonly #context: AuditContext;
  #claimed: { children: number; drawn: number[] } | undefined;
  /**
   * What each verifier has had, by serial, in blocks a second. One that is silent, or whose record the child withholds,
   * counts as 0.
   */
  readonly #rates = new Map<number, number>();
  /** The ids of the verifiers whose scores are awaited. */
  readonly #awaited = new Set<string>();
  #hasAsked = false;

  constructor(context: AuditContext, child: PeerRecord) {
    this.#context = context;
    this.child = child;
    sendAudit(context, child, { $case: "inspection", value: { verifiers: [] } });
  }

  /** What the child seems to pass on in all. It is undefined if no verifier could tell. */
  get blocksPerSecond(): number | undefined {
    if (!this.#claimed?.children) return 0;
    const sum = [...this.#rates.values()].reduce((total, rate) => total + rate, 0);
    return this.#rates.size > 0 ? (this.#claimed.children * sum) / this.#rates.size : undefined;
  }

  /** Takes the child's answers: the first names its children, and the second has the records of those that were drawn. */
  onClaim({ children }: Claim, records: readonly PeerRecord[]): void {
    if (this.#claimed) return this.#ask(this.#claimed.drawn, records);
    const serials = [...new Set(children.slice(0, MAX_CLAIMED))].filter((one) => one !== this.child.attributes.serial);
    const drawn = sampleOf(serials, VERIFIERS, this.#context.random);
    this.#claimed = { children: serials.length, drawn };
    for (const serial of drawn) this.#rates.set(serial, 0);
    if (drawn.length > 0) sendAudit(this.#context, this.child, { $case: "inspection", value: { verifiers: drawn } });
  }

  /**
   * Takes a verifier's score. It is capped at `mostPerSecond`, since no verifier can have had more than the whole
   * stream.
   */
  onScore({ id, attributes }: PeerRecord, { parent, blocks, withinMs }: Score, mostPerSecond: number): void {
    if (parent !== this.child.attributes.serial || !this.#awaited.delete(id) || withinMs === undefined) return;
    if (withinMs < LEAST_SCORED_MS) this.#rates.delete(attributes.serial);
    else this.#rates.set(attributes.serial, Math.min(mostPerSecond, (1000 * blocks) / withinMs));
  }

  #ask(drawn: readonly number[], records: readonly PeerRecord[]): void {
    if (this.#hasAsked) return;
    this.#hasAsked = true;
    for (const verifier of drawn.flatMap(
      (serial) => records.find(({ attributes }) => attributes.serial === serial) ?? [],
    )) {
      if (this.#context.sampler.isFit(verifier)) {
        this.#awaited.add(verifier.id);
        sendAudit(this.#context, verifier, { $case: "scoreRequest", value: { parent: this.child.attributes.serial } });
      } else {
        this.#rates.delete(verifier.attributes.serial);
      }
    }
  }
}
