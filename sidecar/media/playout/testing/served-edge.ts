import { pino } from "pino";
import { Registry } from "prom-client";
import { onTestFinished, vi } from "vitest";
import { clientOf } from "../../../../common/http/testing/client.ts";
import { serveHttp } from "../../../../common/http/server.ts";
import { Muxer, Packaged } from "../../testing/streams.ts";
import { CpuMeter } from "../cpu-meter.ts";
import { Playout } from "../playout.ts";
import { PlaybackTokens } from "../playback-tokens.ts";

const { blocks: BLOCKS } = new Packaged().feed(new Muxer().clip(6000));

/** An edge's playout behind a pod's real HTTP server, played up to part 1 of segment 3. The test says what its load is. */
export async function servedEdge(config = { key: "", revoked: "" }) {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const meter = vi.spyOn(CpuMeter.prototype, "take").mockReturnValue({ utilisation: 0, waitMs: 0 });
  const [refusals, parsed] = [[], []];
  const playout = new Playout({ onViewerRefused: (shortage) => refusals.push(shortage) });
  const playbackTokens = new PlaybackTokens({ key: () => config.key, isRevoked: (id) => id === config.revoked });
  const log = pino({ enabled: false });
  const http = await serveHttp({ host: "127.0.0.1", port: 0, registry: new Registry(), isReady: () => true, log });
  http.handlers.unshift(({ url }, _response, next) => (parsed.push(url), next()), playbackTokens.check, playout.routes);
  onTestFinished(() => {
    for (const part of [http, playout, playbackTokens]) part.close();
    vi.restoreAllMocks();
    vi.useRealTimers();
  });
  const waiting = [...BLOCKS];
  const playTo = (segment: number, part: number): void => {
    const end = waiting.findIndex((block) => block.segment === segment && block.part === part);
    for (const block of waiting.splice(0, end + 1)) playout.play(block, { latencyMs: 60_000, bitrateBps: 2e6 });
  };
  playTo(3, 1);
  return {
    playout,
    http,
    refusals,
    /** The URLs of the requests that reached the handlers, and so took no shortcut. */
    parsed,
    playTo,
    open: () => clientOf(http.port),
    /** Lets the playout take two measurements, with this load. */
    measure(load) {
      meter.mockReturnValue(load);
      vi.advanceTimersByTime(1000);
    },
    /** Moves the clock on, and leaves timeouts as they are. */
    skip(ms: number) {
      const nowMs = performance.now() + ms;
      vi.spyOn(performance, "now").mockReturnValue(nowMs);
    },
  };
}
