import { allowPages, refuse } from "./answers.ts";
import type { PlayoutState } from "../../../common/model/playout-clock.ts";
import { route, sendText, type Handler } from "../../../common/http/routing.ts";

const REASONS: Record<Exclude<PlayoutState, "playing" | "idle"> | "slate", string> = {
  starting: "starting: this edge has not had its first block yet.",
  no_input: "no_input: the source has no input that can be played, or none for a rendition that is watched here.",
  stalled: "stalled: no blocks reach this edge.",
  slate: "slate: this edge is cut off, and plays the channel's slate.",
};

/**
 * Serves `/streamz`: 200 while the edge can play, and 503 while it cannot. `/readyz` stays 200 through an outage, so
 * that viewers keep their connections; this is for a monitor, or for a load balancer that has another edge to offer.
 */
export function streamProbe(stateNow: () => PlayoutState | "slate"): Handler {
  return route("/streamz", (request, response) =>
    allowPages(request, response, () => {
      const state = stateNow();
      if (state === "playing" || state === "idle") sendText(response, 200, "OK");
      else refuse(response, 503, REASONS[state]);
    }),
  );
}
