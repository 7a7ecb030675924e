import { TokenBucket } from "../../common/base/token-bucket.ts";
import { named, timestamp } from "../../common/base/wording.ts";
import type { ChannelEvent } from "../api/events.ts";
import type { Transition } from "./edge-list.ts";
import { siteOf, type ListedEdge } from "./format.ts";

/** The rate limit on the Events of each reason. It is under the limit of the recorder, which would drop them. */
const EVENTS = { burst: 10, perSecond: 0.1 };

interface Wording extends Omit<ChannelEvent, "message"> {
  readonly ofOne: (edge: ListedEdge) => string;
  readonly ofMany: string;
}

const WORDINGS: Record<Transition["kind"], Wording> = {
  gone: {
    type: "Warning",
    reason: "EdgeGone",
    ofOne: ({ state, sinceMs }) =>
      `${state === "stopped" ? "was stopped at" : "has not been heard from since"} ${timestamp(sinceMs)}`,
    ofMany: "have gone",
  },
  returned: { type: "Normal", reason: "EdgeReturned", ofOne: () => "is back", ofMany: "are back" },
  stalled: {
    type: "Warning",
    reason: "EdgeStalled",
    ofOne: ({ plays }) => {
      const channels = plays.flatMap(({ channel, picture }) => (channel && picture === "none" ? channel : []));
      return `is connected, but has no picture${channels.length > 0 ? ` for ${named(channels)}` : ""}`;
    },
    ofMany: "are connected, but have no picture",
  },
  recovered: {
    type: "Normal",
    reason: "EdgeRecovered",
    ofOne: () => "has a picture again",
    ofMany: "have a picture again",
  },
};

/** The reasons of the roster's Events. The announcer limits their rate itself. */
export const ROSTER_REASONS = Object.values(WORDINGS).map(({ reason }) => reason);

/** Records an Event for each change of an edge's state. When there are too many for that, one Event counts them. None is left out. */
export class Announcer {
  readonly #queues = Object.entries(WORDINGS).map(([kind, wording]) => ({
    kind,
    wording,
    tokens: new TokenBucket(),
    waiting: new Map<string, ListedEdge>(),
  }));

  eventsFor(transitions: readonly Transition[], nowMs: number): ChannelEvent[] {
    return this.#queues.flatMap(({ kind, wording: { type, reason, ofOne, ofMany }, tokens, waiting }) => {
      for (const transition of transitions)
        if (transition.kind === kind) waiting.set(transition.edge.id, transition.edge);
      if (waiting.size === 0) return [];
      const isOneEach = waiting.size <= EVENTS.burst && tokens.take(EVENTS, nowMs, waiting.size);
      if (!isOneEach && !tokens.take(EVENTS, nowMs)) return [];
      const edges = [...waiting.values()];
      waiting.clear();
      const messages = isOneEach
        ? edges.map((edge) => `The edge ${labelOf(edge)} ${ofOne(edge)}.`)
        : [`${edges.length} edges ${ofMany}: ${named(edges.map(labelOf))}. halocast edges lists them.`];
      return messages.map((message) => ({ type, reason, message }));
    });
  }
}

function labelOf(edge: ListedEdge): string {
  return siteOf(edge) ? `${edge.id} (${siteOf(edge)})` : edge.id;
}
