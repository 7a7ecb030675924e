import { pathOf, route, sendText, type Handler } from "../../../common/http/routing.ts";
import { allowPages, refuse } from "../../media/playout/answers.ts";
import { channelList, type ListedChannel } from "../../media/playout/channel-list.ts";
import type { Carried } from "./carried.ts";

const CHANNEL_PATH = /^\/channels\/([^/]+)(\/?)/;
const NOT_JOINED = "This edge has not joined its pool yet.";

/** The routes of a pool's edge. `carried` gives the channels by name, or nothing until the edge has been told them. */
export function poolRoutes(pool: string, carried: () => ReadonlyMap<string, Carried> | undefined): Handler[] {
  const all = (): Carried[] | undefined => carried() && [...(carried()?.values() ?? [])];
  const channelRoutes: Handler = (request, response, next) => {
    const [, name, slash] = CHANNEL_PATH.exec(pathOf(request)) ?? [];
    if (name === undefined) return next();
    const channel = carried()?.get(name);
    if (channel && slash) return channel.routes(request, response, next);
    allowPages(request, response, () => {
      if (channel) response.writeHead(302, { location: `./${name}/` }).end();
      else if (carried())
        refuse(response, 404, "This pool has no such channel. /channels.m3u lists those that it has.");
      else refuse(response, 503, NOT_JOINED);
    });
  };
  const streamProbe = route("/streamz", (request, response) =>
    allowPages(request, response, () => {
      const troubled = all()?.filter(({ state }) => state !== "idle" && state !== "playing");
      if (troubled?.length === 0) return sendText(response, 200, "OK");
      refuse(
        response,
        503,
        troubled?.map(({ channel, state }) => `${channel.name}: ${state}`).join("\n") ?? NOT_JOINED,
      );
    }),
  );
  return [channelRoutes, streamProbe, channelList(pool, () => all()?.flatMap(listed))];
}

/** A channel with signed URLs is not listed, since no URL without a token would play. */
function listed({ channel: { name }, edge, memory }: Carried): ListedChannel[] {
  return memory.playbackKey ? [] : [{ name, format: edge?.hasStream === false ? "hls" : "ts" }];
}
