import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import {
  MisconductReport_Kind,
  type ProbeResponse,
  type Feed,
  type Heartbeat,
  type PeerMessage,
  type RegistrarMessage,
} from "../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock, SignedBlock } from "../../common/model/block.ts";
import { hmacOf } from "../../sidecar/core/protocol/report-hmac.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";

export const CHEATS = ["Forge", "Replay", "Withhold", "Deny", "Stint", "Slander"] as const;

export type CheatKind = (typeof CHEATS)[number];

/** The share of its published upload that a `Stint` cheat sends. */
const UNDER_UPLOAD_SHARE = 0.25;
const FORGED = new Uint8Array(64);

export function isForged({ signature }: SignedBlock): boolean {
  return signature === FORGED;
}

/** The changes that make an edge cheat. They filter what an honest `Peer` is told and what it does. */
export class Cheat {
  /** Chooses the parents that a `Slander` cheat makes false reports about. */
  targets: (parent: string) => boolean = () => true;
  /** What a `Deny` cheat says of the blocks that it withholds. */
  excuse: Partial<ProbeResponse> = { heldForMs: undefined };
  readonly #kind: CheatKind;
  readonly #id: string;
  readonly #parents: () => readonly Contact[];
  #firstSent: HeldBlock | undefined;
  /** The stream's stripes, in a distributed topology. */
  #stripes = 0;
  #hmacKey: Uint8Array = new Uint8Array();
  #feeds: readonly Feed[] = [];
  /** The edges that the cheat has fetched from since its last false reports. */
  readonly #chosen = new Set<string>();
  #sourceTimeMs = 0;

  /** `parents` gives the parents of the open feeds. */
  constructor(kind: CheatKind, id: string, parents: () => readonly Contact[] = () => []) {
    this.#parents = parents;
    this.#kind = kind;
    this.#id = id;
  }

  /** Returns what the peer is told in place of this message. */
  filterMessage(message: RegistrarMessage): RegistrarMessage {
    const { body } = message;
    if (body?.$case === "welcome") this.#hmacKey = body.value.hmacKey;
    if (body?.$case === "assignment") this.#feeds = body.value.feeds;
    if (body?.$case === "heartbeatAck") this.#sourceTimeMs = body.value.sourceTimeMs;
    if (body?.$case === "config") this.#stripes = body.value.strategy?.stripes ?? 0;
    if (body?.$case !== "config" || this.#kind !== "Stint") return message;
    return { body: { ...body, value: { ...body.value, profiledBps: UNDER_UPLOAD_SHARE * body.value.uploadBps } } };
  }

  /** Returns what the driver does in place of this action. */
  filterAction(action: PeerAction): PeerAction[] {
    if (action.type === "sendToRegistrar")
      return this.#filterOutgoing(action.message.body).map((body) => ({ type: "sendToRegistrar", message: { body } }));
    if (action.type === "fetch" && this.#kind === "Slander" && action.from.attributes) this.#chosen.add(action.from.id);
    if (action.type !== "send") return [action];
    const { child, held, header } = action;
    if (this.#kind === "Withhold" || this.#kind === "Deny") return [{ type: "keepalive", child, header }];
    if (this.#kind === "Forge") return [{ ...action, held: { ...held, block: altered(held.block) } }];
    if (this.#kind !== "Replay") return [action];
    return [{ ...action, held: (this.#firstSent ??= held) }];
  }

  #filterOutgoing(body: PeerMessage["body"]): PeerMessage["body"][] {
    if (body?.$case === "probeResponse" && this.#kind === "Deny")
      return [{ ...body, value: { ...body.value, ...this.excuse } }];
    if (this.#kind !== "Slander") return [body];
    const value = { stripes: Array.from({ length: this.#stripes }, (_, stripe) => stripe) };
    const fallbackRequest: PeerMessage["body"][] = this.#stripes > 0 ? [{ $case: "fallbackRequest", value }] : [];
    if (body?.$case === "heartbeat") return [...this.#lies(body.value), ...fallbackRequest];
    return body?.$case === "fallbackRequest" ? fallbackRequest : [body];
  }

  /** Every false report that could harm the cheat's parents, or make the operator rent pods. */
  #lies(heartbeat: Heartbeat): PeerMessage["body"][] {
    const victims = this.#feeds.flatMap(({ parent, ...feed }) =>
      parent?.role === "edge" && this.targets(parent.id) ? [{ ...feed, parent: parent.id }] : [],
    );
    const subscribed = this.#parents().flatMap(({ id, role }) => (role === "edge" ? id : []));
    const accused = new Set([...victims.map(({ parent }) => parent), ...subscribed, ...this.#chosen]);
    this.#chosen.clear();
    const counters = heartbeat.counters && {
      ...heartbeat.counters,
      onTimeBlocks: 0,
      missedBlocks: heartbeat.counters.onTimeBlocks,
    };
    const timing = { delayMs: 60_000, hopMs: 60_000, firstTurnMs: 60_000, rootDelayMs: 60_000, lastChanceMs: 60_000 };
    const queueingReports = victims.map(({ parent }) => ({ parent, pace: 0 }));
    return [
      { $case: "heartbeat", value: { ...heartbeat, ...timing, counters, queueingReports } },
      ...victims.flatMap(({ parent, stripe, leader }) =>
        [1, 2, 3].map((step): PeerMessage["body"] => {
          const atMs = this.#sourceTimeMs + 300 * step;
          const report = { suspect: parent, witness: this.#id, stripe, leader, throughput: 0, losses: 0, atMs };
          return { $case: "report", value: { ...report, hmac: hmacOf(report, this.#hmacKey) } };
        }),
      ),
      ...[...accused].filter(this.targets).flatMap((parent): PeerMessage["body"][] => [
        { $case: "misconductReport", value: { parent, kind: MisconductReport_Kind.FORGED, sequence: 0 } },
        { $case: "stallReport", value: { parent, downlinkClear: true, unproven: true, linkSound: false } },
      ]),
    ];
  }
}

/** Forges a block. The simulator's blocks have no real signature to fail, so a forged one gets a marker in its place. */
function altered(block: SignedBlock): SignedBlock {
  if (!block.signature?.length) return { ...block, signature: FORGED };
  const middle = block.encoded.length >> 1;
  return { ...block, encoded: block.encoded.map((byte, index) => (index === middle ? byte ^ 1 : byte)) };
}
