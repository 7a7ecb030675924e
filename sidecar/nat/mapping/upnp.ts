import { randomInt } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest, type IncomingMessage } from "node:http";
import { XMLParser } from "fast-xml-parser";
import { PUNCH_PORTS } from "../../../common/model/routed-network.ts";
import { askRouter } from "./datagrams.ts";
import type { Lease, Mapper, MappingRequest } from "./mapper.ts";

const SSDP_PORT = 1900;
/** A gateway of version 2 answers a search for version 1 too. */
const GATEWAY = "urn:schemas-upnp-org:device:InternetGatewayDevice:1";
const CONNECTION = /^urn:schemas-upnp-org:service:WAN(?:IP|PPP)Connection:\d$/;
const MAX_BODY_BYTES = 64 * 1024;
const ERRORS = { conflict: "718", onlyPermanent: "725" };
/** How many more requests are made after the router has objected to the port or to the lease. */
const MAX_RETRIES = 3;

const parser = new XMLParser({ parseTagValue: false, removeNSPrefix: true, processEntities: false });

interface Service {
  readonly type: string;
  readonly url: URL;
  /** The address from which this machine reaches the router. */
  readonly ownHost: string;
}

/**
 * Maps a port by UPnP IGD, versions 1 and 2. The search goes to the router alone and not to the multicast group, and a
 * URL on any other host is refused, so no other device on the LAN can pose as the router or direct a request.
 */
export class UpnpMapper implements Mapper {
  readonly name = "UPnP";
  readonly #port: number;

  constructor(port = SSDP_PORT) {
    this.#port = port;
  }

  /** Searches anew each time, since a router that restarts may serve at another port. */
  async map(request: MappingRequest, abort: AbortSignal): Promise<Lease> {
    const service = await this.#findService(request.router, abort);
    let [outsidePort, leaseS] = [request.outsidePort, request.lifetimeS];
    for (let retries = 0; ; retries++) {
      const fields = {
        ...keyOf(outsidePort),
        NewInternalPort: request.ownPort,
        NewInternalClient: service.ownHost,
        NewEnabled: 1,
        NewPortMappingDescription: "Halocast",
        NewLeaseDuration: leaseS,
      };
      const code = await call(service, "AddPortMapping", fields, abort);
      if (code === undefined) return { outsidePort, lifetimeS: request.lifetimeS };
      if (retries === MAX_RETRIES || !Object.values(ERRORS).includes(code))
        throw new Error(`refused with code ${code}`);
      if (code === ERRORS.onlyPermanent) leaseS = 0;
      else outsidePort = PUNCH_PORTS.first + randomInt(PUNCH_PORTS.count);
    }
  }

  async unmap({ router, outsidePort }: MappingRequest, abort: AbortSignal): Promise<void> {
    const code = await call(await this.#findService(router, abort), "DeletePortMapping", keyOf(outsidePort), abort);
    if (code !== undefined) throw new Error(`refused with code ${code}`);
  }

  async #findService(router: string, abort: AbortSignal): Promise<Service> {
    const headers = [`HOST: ${router}:${this.#port}`, 'MAN: "ssdp:discover"', "MX: 1", `ST: ${GATEWAY}`];
    const search = Buffer.from(["M-SEARCH * HTTP/1.1", ...headers, "", ""].join("\r\n"));
    const { answer, ownHost } = await askRouter(
      { host: router, port: this.#port, answersFromAnyPort: true },
      () => search,
      (datagram) => /^location:[ \t]*(\S+)/im.exec(datagram.toString("latin1"))?.[1],
      abort,
    );
    const location = onRouter(router, answer);
    const { body } = await exchange(location, abort);
    const base = onRouter(router, textIn(body, "URLBase") || location.href);
    const found = valuesIn(body, "service").find((service) => CONNECTION.test(textIn(service, "serviceType")));
    if (!found) throw new Error("the router describes no WAN connection");
    return { type: textIn(found, "serviceType"), url: onRouter(router, textIn(found, "controlURL"), base), ownHost };
  }
}

/** The arguments that name a mapping. */
function keyOf(outsidePort: number): Record<string, string | number> {
  return { NewRemoteHost: "", NewExternalPort: outsidePort, NewProtocol: "TCP" };
}

function onRouter(router: string, text: string, base?: URL): URL {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  if (url?.protocol !== "http:" || url.hostname !== router)
    throw new Error("the router names a URL that is not its own");
  return url;
}

/** Calls an action by SOAP, and returns the code of its error if it fails. */
async function call(
  { type, url }: Service,
  action: string,
  fields: Record<string, string | number>,
  abort: AbortSignal,
): Promise<string | undefined> {
  const elements = Object.entries(fields).map(([name, value]) => `<${name}>${value}</${name}>`);
  const text =
    '<?xml version="1.0"?>\r\n<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" s:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/">' +
    `<s:Body><u:${action} xmlns:u="${type}">${elements.join("")}</u:${action}></s:Body></s:Envelope>`;
  const headers = {
    "Content-Type": 'text/xml; charset="utf-8"',
    "Content-Length": text.length,
    SOAPAction: `"${type}#${action}"`,
  };
  const { status, body } = await exchange(url, abort, { text, headers });
  return status === 200 ? undefined : (/^\d{1,4}$/.exec(textIn(body, "errorCode"))?.[0] ?? `HTTP ${status}`);
}

/** Makes one request, with no proxy and no redirect, and parses the XML of its answer. */
async function exchange(
  url: URL,
  signal: AbortSignal,
  post?: { text: string; headers: Record<string, string | number> },
): Promise<{ status: number | undefined; body: unknown }> {
  const request = httpRequest(url, { method: post ? "POST" : "GET", headers: post?.headers, agent: false, signal });
  request.on("error", () => undefined).end(post?.text);
  const [response] = (await once(request, "response")) as [IncomingMessage];
  let text = "";
  for await (const chunk of response.setEncoding("latin1") as AsyncIterable<string>) {
    text += chunk;
    if (text.length > MAX_BODY_BYTES) throw new Error(`the router's answer is over ${MAX_BODY_BYTES} bytes`);
  }
  return { status: response.statusCode, body: parser.parse(text) };
}

/** The values of all elements with this name, at any depth. */
function valuesIn(node: unknown, name: string): unknown[] {
  if (typeof node !== "object" || node === null) return [];
  return Object.entries(node).flatMap(([key, value]: [string, unknown]) =>
    key === name ? value : valuesIn(value, name),
  );
}

function textIn(node: unknown, name: string): string {
  const [value] = valuesIn(node, name);
  return typeof value === "string" ? value : "";
}
