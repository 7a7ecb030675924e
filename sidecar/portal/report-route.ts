import { createHmac, randomBytes } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { pathOf, setHeaders, type Handler } from "../../common/http/routing.ts";
import { channelBitrateIn } from "../../common/model/peer-config.ts";
import { NO_SITE } from "../../common/model/audience.ts";
import { now } from "../../common/process/alarm.ts";
import { PAGE_HEADERS, refuse } from "../media/playout/answers.ts";
import { parsePlaybackReport } from "./playback-report.ts";
import type { PlaybackTally } from "./playback-tally.ts";
import type { PortalState } from "./portal-state.ts";

/** The limits on a report's body. A real one has about 200 bytes. */
const BODY = { bytes: 2048, ms: 10_000 };
const PREFLIGHT_HEADERS = {
  "access-control-allow-methods": "POST",
  "access-control-allow-headers": "*",
  "access-control-allow-private-network": "true",
  "access-control-max-age": "86400",
};

export type ReportResult = "accepted" | "invalid" | "limited";

/**
 * Serves `POST /report`. The body is JSON under any content type, since a beacon sends it as text. The viewer's address
 * gives the site, and is then kept only as a keyed hash, for as long as a rate limit needs it.
 */
export function reportRoute(
  state: PortalState,
  tally: PlaybackTally,
  onResult: (result: ReportResult) => void,
): Handler {
  const key = randomBytes(32);
  const limited = (response: ServerResponse): ReportResult => {
    response.setHeader("retry-after", 30);
    refuse(response, 429, "Too many reports have come. Send one every 30 s.");
    return "limited";
  };

  const serve = async (request: IncomingMessage, response: ServerResponse): Promise<ReportResult> => {
    const { address, site = NO_SITE } = state.locate(request);
    const reporter = { site, addressKey: createHmac("sha256", key).update(address).digest("base64") };
    if (!tally.admit(reporter, now())) return limited(response);
    const body = await bodyOf(request);
    if (typeof body === "number") {
      response.setHeader("connection", "close");
      refuse(response, body, `A report must have at most ${BODY.bytes} bytes, and come within ${BODY.ms / 1000} s.`);
      return "invalid";
    }
    const report = parsePlaybackReport(body);
    if (typeof report === "string") return (refuse(response, 400, report), "invalid");
    const stream = { bitrateBps: channelBitrateIn(state.config), hasCdn: state.settings.fallbackUrl !== "" };
    if (!tally.add(report, reporter, stream, now())) return limited(response);
    response.writeHead(204).end();
    return "accepted";
  };

  return async (request, response, next) => {
    if (pathOf(request) !== "/report") return next();
    setHeaders(response, PAGE_HEADERS);
    if (request.method === "POST") return onResult(await serve(request, response));
    response.setHeader("allow", "POST, OPTIONS");
    if (request.method !== "OPTIONS") return refuse(response, 405, "Use POST.");
    setHeaders(response, PREFLIGHT_HEADERS);
    response.writeHead(204).end();
  };
}

/** Reads a body within the limits. Past one of them it stops reading, and resolves with the status to answer. */
function bodyOf(request: IncomingMessage): Promise<string | 408 | 413> {
  if (Number(request.headers["content-length"]) > BODY.bytes) return Promise.resolve(413);
  return new Promise((resolve) => {
    let body = "";
    const end = (result: string | 408 | 413): void => {
      clearTimeout(timer);
      request.off("data", take).pause();
      resolve(result);
    };
    const take = (chunk: Buffer): void => {
      if ((body += chunk.toString("latin1")).length > BODY.bytes) end(413);
    };
    const timer = setTimeout(end, BODY.ms, 408);
    request.on("data", take);
    request.once("end", () => end(body)).once("close", () => end(408));
  });
}
