import { z } from "zod";
import { matches, rules } from "./cel.ts";
import { time } from "./fields.ts";
import { podOverrides } from "./pod-overrides.ts";
import { httpRoute, ingress } from "./portal-routes.ts";
import { network, sites } from "./portal-sites.ts";
import { portalService } from "./service-settings.ts";
import { PORT } from "./url-rules.ts";

const MAX_PORTALS = 16;

const HOST = "[A-Za-z0-9](?:[-.A-Za-z0-9]*[A-Za-z0-9])?";
/** An origin as `frame-ancestors` takes it. It has no space, quote, comma or semicolon, which would end it in the header. */
const EMBEDDER = new RegExp(`^https?://(?:[*][.])?${HOST}(?::(?:${PORT}|[*]))?$`);
const LINK = new RegExp(`^https?://${HOST}(?::${PORT})?/?$`);
const PLAYLIST_URL = new RegExp(String.raw`^https?://(?:${HOST}|\[[0-9A-Fa-f:.]+\])(?::${PORT})?/[!$-;=?-\[\]-~]*$`);
const BAD_FALLBACK =
  "must be the http or https URL of an HLS playlist, in ASCII, with no password, space or fragment. Write it like https://cdn.example.com/live/index.m3u8";
const ENDS_TOO_SOON = "is not after startsAt. Write a later time, or remove it.";

export const portal = z
  .strictObject({
    replicas: z
      .int()
      .min(1)
      .max(MAX_PORTALS)
      .default(2)
      .describe("The number of portal pods. The source sends each one copy of the stream, on top of source.upload."),
    title: z
      .string()
      .min(1)
      .max(200)
      .optional()
      .describe("The heading of the viewer's page. By default the channel's name."),
    startsAt: time("When the event starts, in RFC 3339. The page's waiting screen shows it.").optional(),
    endsAt: time(
      "When the event ends, in RFC 3339. Once it is past and the stream has stopped, the page says so.",
    ).optional(),
    url: z
      .string()
      .max(300)
      .regex(LINK, "must be an http or https address with no path. Write it like https://tv.example.com/")
      .optional()
      .describe("The link to show in the status, where the operator cannot know it, as with your own load balancer."),
    sites,
    trustedProxies: z
      .array(network())
      .max(256)
      .optional()
      .describe("The networks or addresses of the proxies whose X-Forwarded-For is believed. By default, none."),
    fallbackUrl: z
      .string()
      .max(2048)
      .refine((url) => PLAYLIST_URL.test(url) && URL.canParse(url), BAD_FALLBACK)
      .optional()
      .describe(
        "An HLS playlist, such as your CDN's, for viewers who have no edge. By default the portal serves them.",
      ),
    embedders: z
      .array(
        z
          .string()
          .max(300)
          .regex(
            EMBEDDER,
            "must be an origin, without a path or a last slash. Write it like https://intranet.example.com or https://*.example.com",
          ),
      )
      .max(32)
      .optional()
      .describe("The origins of the pages that may show the player in a frame. By default, any."),
    service: portalService,
    ingress,
    httpRoute,
    podTemplate: podOverrides("portal"),
  })
  .superRefine(({ startsAt = "", endsAt = "" }, context) => {
    if (Date.parse(endsAt) <= Date.parse(startsAt))
      context.addIssue({ code: "custom", path: ["endsAt"], message: ENDS_TOO_SOON });
  })
  .meta(
    rules(
      {
        rule: "!has(self.startsAt) || !has(self.endsAt) || self.startsAt < self.endsAt",
        message: ENDS_TOO_SOON,
        fieldPath: ".endsAt",
      },
      {
        rule: `!has(self.fallbackUrl) || ${matches("self.fallbackUrl", PLAYLIST_URL)}`,
        message: BAD_FALLBACK,
        fieldPath: ".fallbackUrl",
      },
    ),
  )
  .optional()
  .describe("If given, viewers open one link, which sends each to an edge of their own site. {} is enough.");

export type PortalSpec = NonNullable<z.output<typeof portal>>;
