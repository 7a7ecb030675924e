import { Router, type Request, type Response } from "express";
import { carrierOf } from "../../common/http/carrier.ts";
import { pathOf, type Handler } from "../../common/http/routing.ts";
import { NO_SITE } from "../../common/model/audience.ts";
import { refuse } from "../media/playout/answers.ts";
import { PLAYBACK_METRICS } from "../metrics/playback-metrics.ts";
import { choiceRoutes } from "../portal/choice-routes.ts";
import { hideMetrics, isPagePath, pageRoutes } from "../portal/pages.ts";
import { PlaybackTally } from "../portal/playback-tally.ts";
import { PortalState } from "../portal/portal-state.ts";
import { reportRoute } from "../portal/report-route.ts";
import { steeringRoutes } from "../portal/steering-routes.ts";
import type { Pod, Running } from "./pod.ts";
import { servePlayers, type PlayerOptions, type ServingPlayers } from "./serve-players.ts";

/** Starts a portal: a cloud pod that sends each viewer to an edge, and serves the stream to those who have none. */
export function startPortal(pod: Pod, options: PlayerOptions): Running {
  const state = new PortalState(pod.options.channel);
  const router = Router();
  // An express app would replace the prototypes of requests, which breaks those of HTTP/2. A router alone leaves them.
  const routes: Handler = (request, response, next) => {
    // Express would find another path than the check of tokens has in some absolute URLs, such as http://x\choice.
    request.url = pathOf(request) + (/\?.*/s.exec(request.url ?? "")?.[0] ?? "");
    router(request as Request, response as Response, (error) => {
      if (error instanceof URIError) refuse(response, 400, "The path has a broken % escape.");
      // The router has taken a turn of the event loop, and later handlers would never hear of a close within it.
      else if (error || !carrierOf(request).destroyed) next(error);
    });
  };
  const steering = steeringRoutes(state, {
    live: () => serving.playout.multivariant,
    rewind: () => serving.playout.rewindMultivariant,
  });
  const tally = new PlaybackTally();
  const serving: ServingPlayers = servePlayers(pod, options, {
    routes,
    onPlay: steering.wake,
    onRewindChange: steering.wake,
    isOpen: isPagePath,
    takeReported: () => tally.take(),
    onRegistrarMessage: (message) => state.onRegistrarMessage(message),
  });
  serving.playout.counter.siteOf = (client) => state.locate(client).site ?? NO_SITE;
  for (const key of Object.keys(PLAYBACK_METRICS) as (keyof typeof PLAYBACK_METRICS)[])
    pod.metrics.gauge(key, () => PLAYBACK_METRICS[key].read(tally.totals));
  const reports = pod.metrics.counter("playbackReports");
  router.use(reportRoute(state, tally, (result) => reports.labels(result).inc()));
  router.use(hideMetrics, choiceRoutes(state), steering.router, pageRoutes(state));
  return {
    get ready() {
      return serving.ready && state.hasDirectory;
    },
    drain: serving.drain,
    close: serving.close,
  };
}
