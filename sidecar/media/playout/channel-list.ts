import type { IncomingMessage } from "node:http";
import { escaped } from "../../../common/base/escaped.ts";
import { joinAddress } from "../../../common/base/host-port.ts";
import { pathOf, type Handler } from "../../../common/http/routing.ts";
import { channelPath } from "../../../common/model/pool.ts";
import { allowPages, refuse, send, textContent } from "./answers.ts";

/** The file that each `format` of the list leads to. */
const FILES = { ts: "live.ts", hls: "live.m3u8" };
/** Matches a Host header that is only a name or an address, with or without a port. */
const HOST = /^(?:[\w.-]{1,253}|\[[\da-f:.]{2,45}\])(?::\d{1,5})?$/i;

/** A channel that anyone may play. Its name has only letters, digits and dashes. */
export interface ListedChannel {
  readonly name: string;
  /** The format that suits the channel, unless the player asks for another. */
  readonly format: keyof typeof FILES;
}

/**
 * Serves a pool's list of channels: at `/channels.m3u` for VLC and set-top boxes, and at `/` for people. `channels` gives
 * nothing until the edge knows them, since a box that got an empty list would not ask again.
 */
export function channelList(pool: string, channels: () => ListedChannel[] | undefined): Handler {
  return (request, response, next) => {
    const path = pathOf(request);
    if (path !== "/channels.m3u" && path !== "/") return next();
    allowPages(request, response, () => {
      const listed = channels()?.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
      const format = new URLSearchParams(request.url?.split("?")[1]).get("format") ?? undefined;
      if (!listed) return refuse(response, 503, "This edge has not joined its pool yet.");
      if (path === "/") return send(response, textContent(pageOf(pool, listed), "text/html"));
      if (format !== undefined && format !== "ts" && format !== "hls")
        return refuse(response, 400, "The format must be ts or hls.");
      const entries = listed.map(
        ({ name, format: usual }) =>
          `#EXTINF:-1 tvg-id="${name}" tvg-name="${name}",${name}\n` +
          `${originOf(request)}${channelPath(name)}/${FILES[format ?? usual]}\n`,
      );
      send(response, textContent(`#EXTM3U\n${entries.join("")}`, "audio/x-mpegurl"));
    });
  };
}

/** The origin by which the player reached this edge. Many set-top boxes take only absolute URLs. */
function originOf({ headers, socket }: IncomingMessage): string {
  const named = String(headers[":authority"] ?? headers.host ?? "");
  const local = joinAddress(socket.localAddress?.replace(/^::ffff:/, "") ?? "localhost", socket.localPort ?? 80);
  const isSecure = "encrypted" in socket || headers["x-forwarded-proto"] === "https";
  return `${isSecure ? "https" : "http"}://${HOST.test(named) ? named : local}`;
}

function pageOf(pool: string, channels: readonly ListedChannel[]): string {
  const items = channels.map(({ name }) => `<li><a href=".${channelPath(name)}/">${name}</a></li>`);
  return (
    `<!doctype html>\n<html lang="en"><meta name="viewport" content="width=device-width">` +
    `<meta name="color-scheme" content="light dark"><link rel="icon" href="data:,"><title>${escaped(pool)}</title>\n` +
    `<h1>${escaped(pool)}</h1>\n${items.length > 0 ? `<ul>${items.join("")}</ul>` : "<p>There is no channel to list.</p>"}\n` +
    `<p>For VLC and set-top boxes: <a href="channels.m3u">channels.m3u</a></p></html>\n`
  );
}
