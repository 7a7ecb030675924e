// What the viewer's page and the portal say to each other. All paths are relative to the page, so that they keep the
// token of a signed URL.

/** `paused` means that the stream has begun, and has now stopped but is expected back. */
export type EventState = "waiting" | "live" | "paused" | "ended";

/** An edge that a viewer may play from. */
export interface EdgeOffer {
  /** The URL to which the edge's routes are relative. It ends in a slash, and has the viewer's token if there is one. */
  readonly url: string;
}

/** The answer to `GET choice`. */
export interface Choice {
  readonly title: string;
  readonly state: EventState;
  /** How long it is until `portal.startsAt`, if that is still to come. */
  readonly startsInMs?: number | undefined;
  /** The viewer's zone. It is absent for a viewer who belongs to no site, such as one at home. */
  readonly site?: string | undefined;
  /** The edges to try, the best first. After them comes the portal itself, which has the same routes. */
  readonly edges: readonly EdgeOffer[];
  /** The playlist on the company's CDN, if a viewer without an edge is to use that. Its segments are not the edges'. */
  readonly fallbackUrl?: string | undefined;
  /** Whether `rewind.m3u8` is served. */
  readonly canRewind: boolean;
  /** When to ask again. */
  readonly refreshMs: number;
}

/** One edge of the viewer's site, whether or not it would be offered. */
export interface EdgeFinding extends EdgeOffer {
  readonly name: string;
  readonly state: "ready" | "full" | "unhealthy";
  /** The edge's plain HTTP port at its own IP address. If only this answers, the fault is in the name or the certificate. */
  readonly plainUrl?: string | undefined;
}

/** The answer to `GET diagnosis`, which the rehearsal page shows. */
export interface Diagnosis {
  readonly title: string;
  readonly state: EventState;
  /** The viewer's address as the portal takes it. */
  readonly address: string;
  /** The request came with an X-Forwarded-For that was not believed, because `address` is no trusted proxy's. */
  readonly hasUntrustedProxy: boolean;
  readonly site?: string | undefined;
  /** How the site was found: by `portal.sites`, or by edges that have the viewer's public address. */
  readonly matchedBy: "sites" | "address" | "nothing";
  readonly edges: readonly EdgeFinding[];
  readonly fallbackUrl?: string | undefined;
  /** The rate of the whole stream, with all of its renditions. */
  readonly bitrateBps: number;
}

/** Where a viewer's media comes from. */
export type Via = "edge" | "portal" | "cdn";

/**
 * The body of `POST report`: what one page has seen since its last report. It holds no personal data. Where CMCD
 * (CTA-5004) has a key for a figure, that key is used.
 */
export interface PlaybackReport {
  /** A random id, which the page makes when it loads and stores nowhere. */
  readonly sid: string;
  /** The media start delay: from opening the page, or from the end of the waiting screen, to the first picture. Sent once. */
  readonly msd?: number | undefined;
  /** The bitrate of the rendition that is playing, in kbit/s. */
  readonly br?: number | undefined;
  /** The height of the picture that is playing. */
  readonly height?: number | undefined;
  readonly via: Via;
  readonly playedMs: number;
  /** The stalls that began, and the time for which the picture stood although the viewer wanted it to play. */
  readonly stalls: number;
  readonly stalledMs: number;
  /** The page is closing, or the viewer has stopped watching. */
  readonly isLast?: boolean | undefined;
}
