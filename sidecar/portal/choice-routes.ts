import { Router } from "express";
import type { IncomingMessage, ServerResponse } from "node:http";
import { channelBitrateIn } from "../../common/model/peer-config.ts";
import { sendText } from "../../common/http/routing.ts";
import { tokenPathOf } from "../media/playout/playback-tokens.ts";
import type { Choice, Diagnosis, EdgeFinding, EventState } from "../player/portal-api.js";
import { offersFor, plainUrlOf, urlOf } from "./offers.ts";
import type { PortalState } from "./portal-state.ts";

/** How often a page asks again. While it plays, it finds a failed edge by itself, and needs the portal only for new ones. */
const REFRESH_MS: Record<EventState, number> = { waiting: 5000, paused: 5000, live: 30_000, ended: 15_000 };
/** The most edges that a diagnosis lists. The rehearsal page tries each of them. */
const MAX_FINDINGS = 16;

/** Tells the viewer's page which edges to play from, and the rehearsal page why. */
export function choiceRoutes(state: PortalState): Router {
  return Router({ strict: true, caseSensitive: true })
    .get("/choice", (request, response) => sendJson(response, choiceFor(request, state)))
    .get("/diagnosis", (request, response) => sendJson(response, diagnosisFor(request, state)));
}

export function sendJson(response: ServerResponse, body: object): void {
  response.setHeader("cache-control", "no-store");
  response.setHeader("x-content-type-options", "nosniff");
  sendText(response, 200, JSON.stringify(body), "application/json; charset=utf-8");
}

function choiceFor(request: IncomingMessage, state: PortalState): Choice {
  const { title, eventState, settings } = state;
  const viewer = state.locate(request);
  const startsInMs = settings.startsAtMs - Date.now();
  return {
    title,
    state: eventState,
    startsInMs: startsInMs > 0 ? startsInMs : undefined,
    site: viewer.site,
    edges: offersFor(viewer, String(Math.random())).map(({ url }) => ({ url: url + tokenPathOf(request) })),
    fallbackUrl: settings.fallbackUrl || undefined,
    canRewind: state.canRewind,
    refreshMs: REFRESH_MS[eventState],
  };
}

function diagnosisFor(request: IncomingMessage, state: PortalState): Diagnosis {
  const { address, hasUntrustedProxy, site, matchedBy, edges, url: pattern } = state.locate(request);
  const findings = [...edges].flatMap((edge): EdgeFinding[] => {
    const url = urlOf(edge, pattern);
    const found = !edge.isHealthy ? "unhealthy" : edge.access?.room ? "ready" : "full";
    const name = edge.id.replace(/@.*/, "");
    return url ? [{ name, url: url + tokenPathOf(request), state: found, plainUrl: plainUrlOf(edge) }] : [];
  });
  return {
    title: state.title,
    state: state.eventState,
    address,
    hasUntrustedProxy,
    site,
    matchedBy,
    edges: findings.sort((a, b) => a.name.localeCompare(b.name)).slice(0, MAX_FINDINGS),
    fallbackUrl: state.settings.fallbackUrl || undefined,
    bitrateBps: channelBitrateIn(state.config),
  };
}
