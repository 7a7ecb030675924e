import { z } from "zod";
import { parseNetwork } from "../../common/model/networks.ts";
import { quote } from "../yaml/quoting.ts";
import { matches, rules } from "./cel.ts";
import { zoneName } from "./fields.ts";
import { PORT } from "./url-rules.ts";

const MAX_SITES = 1000;
/** The most that the sites may take as JSON. A source starts with its settings in one variable, which holds 128 KiB. */
const MAX_SITES_KIB = 96;
const MAX_NETWORKS_OF_SITE = 128;
const MAX_NETWORK_LENGTH = 49;

const PLACEHOLDER = "[{](?:name|node|ip)[}]";
const SITE_URL = new RegExp(
  String.raw`^https?://(?:(?:[-.\w]|${PLACEHOLDER})+|\[[0-9A-Fa-f:.]+\])(?::${PORT})?(?:/(?:[-.~/\w]|%[0-9A-Fa-f]{2}|${PLACEHOLDER})*)?$`,
);
const BAD_SITE_URL =
  "must be an http or https address, with no password, query or fragment. It may hold {name}, {node} and {ip}. Write it like https://leeds.tv.example.com:8443";
const NETWORK_REMEDY = "Write it like 10.20.0.0/16, 2001:db8::/48 or 192.0.2.7.";

/** A field that holds a network in CIDR notation, or one address. */
export function network(): z.ZodString {
  return z
    .string()
    .max(MAX_NETWORK_LENGTH, { abort: true })
    .superRefine((text, context) => {
      if (!parseNetwork(text)) context.addIssue(`${quote(text)} is not a network or an address. ${NETWORK_REMEDY}`);
      else if (isMappedIpv4(text)) context.addIssue(`${quote(text)} is IPv4 written as IPv6. ${NETWORK_REMEDY}`);
    })
    .meta(rules({ rule: "isCIDR(self) || isIP(self)", message: `is not a network or an address. ${NETWORK_REMEDY}` }));
}

/** Whether an address is written in the form ::ffff:192.0.2.7, which the API server refuses as ambiguous. */
function isMappedIpv4(text: string): boolean {
  const [host = ""] = text.split("/");
  return host.includes(":") && parseNetwork(`${host}/96`)?.key === parseNetwork("0.0.0.0/0")?.key;
}

function isSiteUrl(text: string): boolean {
  return SITE_URL.test(text) && URL.canParse(text.replace(/\{\w+\}/g, "edge"));
}

const site = z
  .strictObject({
    zone: zoneName().describe("The zone whose edges serve these viewers. A zone may be in several entries."),
    networks: z
      .array(network())
      .min(1)
      .max(MAX_NETWORKS_OF_SITE)
      .describe("The viewers' addresses as the portal sees them: IPv4 or IPv6 networks, or single addresses."),
    url: z
      .string()
      .max(256)
      .refine(isSiteUrl, BAD_SITE_URL)
      .optional()
      .describe(
        "Where these viewers reach an edge, if not at its own address. {name}, {node} and {ip} stand for the edge's name, its node, and its address with dashes for dots and colons.",
      ),
  })
  // The rule is on the site, because the API server repeats a refused value, and a URL may hold a password.
  .meta(
    rules({ rule: `!has(self.url) || ${matches("self.url", SITE_URL)}`, message: BAD_SITE_URL, fieldPath: ".url" }),
  );

export const sites = z
  .array(site)
  .max(MAX_SITES)
  // The API server's cost limit allows no rule that compares every pair of networks. It makes neither of these checks.
  .superRefine((all, context) => {
    const kib = Math.ceil(JSON.stringify(all.map((one) => ({ url: "", ...one }))).length / 1024);
    if (kib > MAX_SITES_KIB)
      context.addIssue(
        `takes ${kib} KiB as JSON, and at most ${MAX_SITES_KIB} KiB fit. Merge neighbouring networks, or shorten the URLs.`,
      );
    const firstSites = new Map<string, number>();
    for (const [index, { networks }] of all.entries()) {
      for (const [place, text] of networks.entries()) {
        const key = parseNetwork(text)?.key;
        if (key === undefined) continue;
        const first = firstSites.get(key);
        const message = `${quote(text)} is in sites.${first} already. A network leads to one zone, so remove one of the two.`;
        if (first === undefined) firstSites.set(key, index);
        else context.addIssue({ code: "custom", path: [index, "networks", place], message });
      }
    }
  })
  .optional()
  .describe(
    "Which zone's edges serve which viewers. The most specific network wins, and none may be given twice. Up to 96 KiB as JSON.",
  );
