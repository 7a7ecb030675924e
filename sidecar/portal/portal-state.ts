import type { IncomingMessage } from "node:http";
import { isDeepStrictEqual } from "node:util";
import type { PortalSettings } from "../../proto/generated/halocast/v1/portal.ts";
import type { HeartbeatAck, PeerConfig, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import { NetworkTable } from "../../common/model/networks.ts";
import { EMPTY_CONFIG } from "../../common/model/peer-config.ts";
import type { EventState } from "../player/portal-api.js";
import { eventStateOf } from "./event-state.ts";
import { SiteMap, type Location } from "./site-map.ts";
import { viewerAddressOf, type ViewerAddress } from "./viewer-address.ts";

const NO_SETTINGS: PortalSettings = {
  sites: [],
  trustedProxies: [],
  fallbackUrl: "",
  title: "",
  startsAtMs: 0,
  endsAtMs: 0,
  embedders: [],
};

export type Viewer = ViewerAddress & Location;

/** What a portal knows of its channel. All of it comes from the registrar. */
export class PortalState {
  readonly #channel: string;
  readonly #siteMap = new SiteMap();
  #trustedProxies = new NetworkTable<true>([]);
  #config: PeerConfig = EMPTY_CONFIG;
  #ack: HeartbeatAck | undefined;
  #hasDirectory = false;

  constructor(channel: string) {
    this.#channel = channel;
  }

  get config(): PeerConfig {
    return this.#config;
  }

  get settings(): PortalSettings {
    return this.#config.portal ?? NO_SETTINGS;
  }

  get title(): string {
    return this.settings.title || this.#channel;
  }

  get eventState(): EventState {
    return eventStateOf(this.#ack, this.settings, Date.now());
  }

  get canRewind(): boolean {
    return (this.#config.rewindMs ?? 0) > 0;
  }

  /** Whether the portal has heard of the edges. Until then it would keep every viewer for itself. */
  get hasDirectory(): boolean {
    return this.#hasDirectory;
  }

  locate(request: Pick<IncomingMessage, "socket" | "headers">): Viewer {
    const found = viewerAddressOf(request, this.#trustedProxies);
    return { ...found, ...this.#siteMap.locate(found.address) };
  }

  onRegistrarMessage({ body }: RegistrarMessage): void {
    if (body?.$case === "welcome") this.#ack = body.value.heartbeatAck;
    if (body?.$case === "heartbeatAck") this.#ack = body.value;
    if (body?.$case === "config") this.#configure(body.value);
    if (body?.$case !== "edgeDirectory") return;
    this.#siteMap.update(body.value);
    this.#hasDirectory = true;
  }

  #configure(config: PeerConfig): void {
    const before = this.settings;
    this.#config = config;
    if (isDeepStrictEqual(before, this.settings)) return;
    this.#siteMap.setSites(this.settings.sites);
    this.#trustedProxies = new NetworkTable(this.settings.trustedProxies.map((text) => [text, true]));
  }
}
