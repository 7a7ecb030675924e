// Turns what the browser saw into findings for an organiser, and remedies for IT. It does no I/O.
import type { Diagnosis } from "../portal-api.ts";
import { rate } from "../rate.ts";
import type { EdgeObservation, Reach, Speed } from "./observations.ts";

/** A connection should carry this many times the stream's rate, so that a player can catch up after a hiccup. */
const HEADROOM = 1.5;
/** The rate that is assumed for a channel that has neither a stream nor `source.bitrate`. */
const ASSUMED_BPS = 3e6;
const GIVE_CERTIFICATE =
  "Give the edge a certificate: with playout.tls in the cluster, and with --tls-cert and --tls-key outside it.";
/** The codecs of subtitles, which a player does not hand to the browser. */
const TEXT_CODEC = /^(stpp|wvtt)/;

export type Grade = "good" | "warning" | "bad" | "unknown";

export interface Finding {
  readonly topic: string;
  readonly grade: Grade;
  readonly text: string;
  /** What to change, in words for whoever runs the network or the channel. */
  readonly remedy?: string | undefined;
}

/** The page's own origin, and whether the browser takes it to be secure. */
export interface PageOrigin {
  readonly origin: string;
  readonly isSecure: boolean;
}

function finding(topic: string, grade: Grade, text: string, remedy?: string): Finding {
  return { topic, grade, text, remedy };
}

export function linkFinding({ origin, isSecure }: PageOrigin): Finding {
  if (isSecure) return finding("Link", "good", `The portal at ${origin} answers.`);
  const remedy =
    "Serve the portal over HTTPS, with playout.tls or an Ingress. A page on plain HTTP cannot be embedded in an HTTPS " +
    "page, and cannot ask for the permission to reach the office's edge.";
  return finding("Link", "warning", `The portal at ${origin} answers, but not over HTTPS.`, remedy);
}

export function playerFinding(player: "scripted" | "native" | "none"): Finding {
  if (player === "scripted") return finding("Browser", "good", "This browser can play H.264 video with AAC sound.");
  if (player === "native")
    return finding("Browser", "good", "This browser plays HLS itself, and may pause for longer if an edge fails.");
  const remedy = "Use a current Chrome, Edge, Firefox or Safari, with the system's media codecs installed.";
  return finding("Browser", "bad", "This browser cannot play H.264 video with AAC sound.", remedy);
}

/** Whether the browser can decode some variant of a multivariant playlist. A player refuses one if it lacks any codec. */
export function streamFinding(playlist: string | undefined, canDecode: (codec: string) => boolean): Finding {
  const variants = playlist?.match(/^#EXT-X-STREAM-INF:.*/gm) ?? [];
  const codecs = variants.map((line) => /[:,]CODECS="([^"]+)"/.exec(line)?.[1]?.split(/\s*,\s*/));
  const lacking = codecs.flatMap((all) => (all ? [all.filter((one) => !TEXT_CODEC.test(one) && !canDecode(one))] : []));
  const remedy = "Have the encoder send H.264 video with stereo AAC sound, which every browser plays.";
  if (lacking.some(({ length }) => length === 0))
    return finding("Stream", "good", "This browser can decode the stream that is live now.");
  if (lacking.length === 0 || codecs.includes(undefined))
    return finding("Stream", "unknown", "The codecs of the stream that is live now are not known.", remedy);
  const names = [...new Set(lacking.flat())].join(" or ");
  return finding("Stream", "bad", `This browser cannot decode ${names}, so it would show no picture.`, remedy);
}

export function siteFinding({ address, hasUntrustedProxy, site, matchedBy, edges }: Diagnosis): Finding {
  if (hasUntrustedProxy) {
    const text = `The portal sees the address ${address}, and does not believe the address that it forwards.`;
    const remedy = `If ${address} is your Ingress or load balancer, add it to portal.trustedProxies. Until then, all viewers behind it count as one site.`;
    return finding("Office", "warning", text, remedy);
  }
  if (matchedBy === "nothing") {
    const remedy = `At home, that is right. In an office, add a network that holds ${address} to that office's entry in portal.sites.`;
    return finding("Office", "warning", `This desk's address, ${address}, belongs to no office.`, remedy);
  }
  const office = site ? `the office ${site}` : "an office";
  const how = matchedBy === "sites" ? "by portal.sites" : "because its edges have the same public address";
  const text = `This desk's address, ${address}, belongs to ${office}, ${how}.`;
  if (edges.length > 0) return finding("Office", "good", text);
  const remedy = `Start an edge in the zone ${site ?? "of this office"}, or check that its edges have exactly that zone.`;
  return finding("Office", "bad", `${text} But that office has no edge.`, remedy);
}

/** Whether the viewer's page would play from an edge. */
export function isUsable({ edge, reach, refusal }: EdgeObservation): boolean {
  return edge.state === "ready" && reach === "answered" && refusal === undefined;
}

export function permissionFinding(observations: readonly EdgeObservation[], { origin, isSecure }: PageOrigin): Finding {
  const topic = "Permission";
  const has = (state: PermissionState): boolean => observations.some(({ permission }) => permission === state);
  const isReached = observations.some(
    ({ reach, plain }) => reach === "answered" || plain?.byHost === true || plain?.byAddress === true,
  );
  const policy =
    `add ${origin}, and any page that embeds the player, to the browser policy LocalNetworkAccessAllowedForUrls ` +
    "(Chrome and Edge).";
  if (isReached && has("granted")) {
    const remedy = `If you had to allow this yourself, every viewer will be asked too. To spare them that, ${policy}`;
    return finding(topic, "good", "This browser lets the page reach the local network.", remedy);
  }
  if (isReached) return finding(topic, "good", "This browser needs no permission to reach the edge.");
  if (has("denied") && !isSecure) {
    const text = "A page on plain HTTP cannot be given the permission to reach the local network.";
    return finding(topic, "bad", text, "Serve the portal over HTTPS.");
  }
  if (has("denied")) {
    const remedy = `Allow local network access in the site's settings, beside the address bar. For all desks, ${policy}`;
    return finding(topic, "bad", "This browser does not let the page reach the local network.", remedy);
  }
  if (!has("prompt")) return finding(topic, "good", "The permission to reach the local network is not in the way.");
  const text = "The page has not been given the permission to reach the local network. It may not need it.";
  return finding(
    topic,
    "unknown",
    text,
    `If the browser asks, choose Allow, and check again. For all desks, ${policy}`,
  );
}

/** The findings for one edge: whether it can serve this desk, and for an HTTPS edge whether its certificate is good. */
export function edgeFindings(observation: EdgeObservation, page: PageOrigin): Finding[] {
  const { edge, reach, permission, plain } = observation;
  const { origin, hostname, protocol, port } = new URL(edge.url);
  const [topic, certificate] = [`Edge ${edge.name}`, `Certificate of ${edge.name}`];
  const isHttps = protocol === "https:";
  if (reach === "answered") {
    const own = answeringEdgeFinding(topic, origin, observation);
    if (isHttps) return [own, finding(certificate, "good", `This browser trusts the certificate for ${hostname}.`)];
    if (!page.origin.startsWith("https:")) return [own];
    const text = "The edge has no HTTPS. This browser can play from it, but not every browser can.";
    return [own, finding(certificate, "warning", text, GIVE_CERTIFICATE)];
  }

  const unreachable = (text: string, remedy?: string): Finding[] => [
    finding(topic, "bad", text, remedy),
    ...(isHttps ? [finding(certificate, "unknown", "It cannot be checked until the edge can be reached.")] : []),
  ];
  const firewall = `Let this desk's network reach TCP port ${port || (isHttps ? 443 : 80)} of ${hostname}`;
  if (permission === "denied") return unreachable(`The browser's permission keeps the page from ${origin}.`);
  if (reach === "foreign") {
    const remedy = `Check that ${hostname} leads to the edge, and exempt it from any web proxy or filter.`;
    return unreachable(`Something answers at ${origin}, but it is not the edge.`, remedy);
  }
  if (isHttps && plain?.byHost && reach === "failed") {
    const text = `The edge answers plain HTTP, but HTTPS to ${origin} fails at once. Most likely, this browser rejects the certificate.`;
    const remedy =
      `Open ${origin}/healthz to see the browser's reason. The certificate must name ${hostname}, be in date, and come ` +
      "from an authority that this computer trusts. If the connection is refused instead, open that port.";
    return [finding(topic, "good", `The edge at ${hostname} is running.`), finding(certificate, "bad", text, remedy)];
  }
  if (plain?.byHost) return unreachable(`The edge is running, but ${origin} does not answer.`, `${firewall}.`);
  if (plain?.byAddress) {
    const address = new URL(edge.plainUrl ?? origin).hostname;
    const remedy = `Check that this office's DNS resolves ${hostname} to ${address}. If it leads to a load balancer, check that and its certificate.`;
    return unreachable(`The edge answers at ${address}, but not at ${origin}.`, remedy);
  }
  if (!isHttps && page.origin.startsWith("https:") && permission === undefined) {
    const text = `This browser does not let an HTTPS page call ${origin}, which is plain HTTP.`;
    return unreachable(text, GIVE_CERTIFICATE);
  }
  if (reach === "silent")
    return unreachable(`${origin} does not answer.`, `${firewall}, and check that the edge is running.`);
  const causes = isHttps ? "the name, the port or the certificate" : "the name or the port";
  const remedy = `Open ${origin}/healthz to see the browser's reason. ${firewall}, and check that the name resolves.`;
  return unreachable(`The connection to ${origin} fails. The cause may be ${causes}.`, remedy);
}

function answeringEdgeFinding(topic: string, origin: string, { edge, refusal }: EdgeObservation): Finding {
  if (refusal !== undefined) return finding(topic, "bad", `The edge at ${origin} refuses this desk.`, refusal);
  if (edge.state === "ready") return finding(topic, "good", `The edge answers at ${origin}, and has room.`);
  if (edge.state === "full") {
    const remedy =
      "If it has only just started, check again. Otherwise give it more CPU, or add an edge to this office.";
    return finding(topic, "warning", `The edge answers at ${origin}, but takes no more viewers.`, remedy);
  }
  const remedy = "Check the edge's connection to the channel, and the channel's status.";
  return finding(topic, "bad", `The edge answers at ${origin}, but the stream does not reach it.`, remedy);
}

/** `server` is the name of what was measured, and `isNeeded` says whether this desk would play from it. */
export function speedFinding(server: string, speed: Speed, bitrateBps: number, isNeeded: boolean): Finding {
  const topic = `Bandwidth from ${server}`;
  if ("problem" in speed) return finding(topic, "unknown", `It could not be measured. ${speed.problem}`);
  const streamBps = bitrateBps || ASSUMED_BPS;
  const stream = bitrateBps ? "The stream has" : "The stream's rate is not known yet, and a usual one is";
  const text = `This desk gets ${rate(speed.bps)}. ${stream} ${rate(streamBps)}.`;
  if (speed.bps >= HEADROOM * streamBps) return finding(topic, "good", text);
  const remedy = `Give this desk ${rate(HEADROOM * streamBps)} or more, by cable or better Wi-Fi and outside any VPN, or lower the encoder's bitrate.`;
  return finding(topic, isNeeded && speed.bps < streamBps ? "bad" : "warning", text, remedy);
}

/** `reach` is a number if the CDN answered with that error. */
export function cdnFinding(url: string, reach: Reach | number, { origin }: PageOrigin): Finding {
  const { host } = new URL(url);
  if (reach === "answered") return finding("CDN", "good", `This desk can read the playlist at ${host}.`);
  if (typeof reach === "number") {
    const remedy = "Before the stream starts, that may be right. Otherwise, check portal.fallbackUrl.";
    return finding("CDN", "warning", `${host} answers ${reach} for the playlist.`, remedy);
  }
  const remedy =
    reach === "foreign"
      ? `Have the CDN send Access-Control-Allow-Origin for ${origin}.`
      : "Check portal.fallbackUrl, and that this network may reach it.";
  return finding("CDN", "warning", `This page cannot read the playlist at ${host}, so the portal would serve.`, remedy);
}

/** The one sentence that an organiser needs. */
export function summaryOf(findings: readonly Finding[], diagnosis: Diagnosis, edges: readonly string[]): Finding {
  const has = (grade: Grade): boolean => findings.some((one) => one.grade === grade);
  const names = edges.length > 1 ? `one of the edges ${edges.join(", ")}` : `the edge ${edges[0]}`;
  const text = `This desk will play ${edges.length > 0 ? `from ${names}` : "over the internet, not from an edge"}.`;
  if (has("bad") || (edges.length === 0 && diagnosis.edges.length > 0))
    return finding("Something needs fixing", "bad", text);
  if (has("warning") || has("unknown")) return finding("Worth a look", "warning", text);
  return finding("Ready for the event", "good", text);
}
