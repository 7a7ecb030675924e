// HLS content steering (RFC 8216bis, section 7), for players that the portal does not script.
//
// The playlist has one pathway, whose URIs lead to the portal and are redirected to the viewer's edge at each reload. That
// serves a player that knows nothing of steering, which would take further pathways for further renditions. A player
// that does know it gets each edge, and the portal itself, as a clone of that pathway, and goes to them directly.
import { lineOf, withoutAttributes, withUri, attributesOf } from "../media/hls/tags.ts";
import type { Offer } from "./offers.ts";

const BASE_PATHWAY = "redirect";
const PORTAL_PATHWAY = "portal";
/** How often a player asks for the manifest. That bounds how long it stays on the portal after an edge is back. */
const TTL_SECONDS = 10;
const STEERING_ATTRIBUTES = ["PATHWAY-ID", "STABLE-VARIANT-ID", "STABLE-RENDITION-ID"];

/** The steering manifest, as JSON. */
export interface SteeringManifest {
  readonly VERSION: 1;
  readonly TTL: number;
  readonly "RELOAD-URI": string;
  readonly "PATHWAY-PRIORITY": string[];
  readonly "PATHWAY-CLONES": object[];
}

/** Rewrites an edge's multivariant playlist so that it leads through `via/`, and names a steering manifest. */
export function steeredPlaylist(multivariant: string, via: string, manifestUri: string): string {
  const lines = multivariant.trimEnd().split("\n").map(lineOf);
  const body = lines.slice(1).map((line, index) => {
    if (line.name === "") return via + line.value;
    const isVariant = line.name === "EXT-X-STREAM-INF";
    const uri = isVariant ? lines[index + 2]?.value : attributesOf(line).get("URI");
    if (uri === undefined || !(line.name.endsWith("STREAM-INF") || line.name === "EXT-X-MEDIA")) return line.text;
    const text = withUri(withoutAttributes(line, STEERING_ATTRIBUTES), via + uri);
    return line.name === "EXT-X-MEDIA"
      ? `${text},STABLE-RENDITION-ID="${uri}"`
      : `${text},STABLE-VARIANT-ID="${uri}",PATHWAY-ID="${BASE_PATHWAY}"`;
  });
  const steering = `#EXT-X-CONTENT-STEERING:SERVER-URI="${manifestUri}",PATHWAY-ID="${BASE_PATHWAY}"`;
  return ["#EXTM3U", steering, ...body, ""].join("\n");
}

/** Builds the manifest for a viewer with these edges. `portalUrl` is the absolute URL of the portal's own routes. */
export function steeringManifest(
  multivariant: string,
  edges: readonly Offer[],
  portalUrl: string,
  reloadUri: string,
): SteeringManifest {
  const variants = multivariant.match(/^[^#\n].*|(?<=^#EXT-X-I-FRAME-STREAM-INF:.*\bURI=")[^"]+/gm) ?? [];
  const renditions = multivariant.match(/(?<=^#EXT-X-MEDIA:.*\bURI=")[^"]+/gm) ?? [];
  // A player shuns a pathway for minutes after it has failed. An edge that has joined again is therefore a new pathway.
  const pathways = [
    ...edges.map(({ key, joinedAtMs, url }) => ({ id: `edge-${key}-${Math.round(joinedAtMs).toString(36)}`, url })),
    { id: PORTAL_PATHWAY, url: portalUrl },
  ];
  const under = (url: string, names: readonly string[]): Record<string, string> =>
    Object.fromEntries(names.map((name) => [name, url + name]));
  return {
    VERSION: 1,
    TTL: TTL_SECONDS,
    "RELOAD-URI": reloadUri,
    "PATHWAY-PRIORITY": [...pathways.map(({ id }) => id), BASE_PATHWAY],
    "PATHWAY-CLONES": pathways.map(({ id, url }) => ({
      "BASE-ID": BASE_PATHWAY,
      ID: id,
      "URI-REPLACEMENT": { "PER-VARIANT-URIS": under(url, variants), "PER-RENDITION-URIS": under(url, renditions) },
    })),
  };
}
