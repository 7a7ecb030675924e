import type {
  DirectoryEntry,
  EdgeDirectory as Changes,
  PortalHealth,
} from "../../../../proto/generated/halocast/v1/portal.ts";
import { PlayoutTime_State } from "../../../../proto/generated/halocast/v1/session.ts";
import { splitAddress } from "../../../../common/base/host-port.ts";
import { silentMsOf, type Member, type MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";

const REVIEW_MS = 1000;
/** A member that has been silent for this long is taken to hang. A busy one sends a heartbeat every second. */
const SILENT_MS = 2500;
/** How long a registrar that follows another lets the portals keep their old directory, while the edges report again. */
const TAKEOVER_MS = 3000;
/** The most viewers that an edge is believed to have room for. */
const MOST_ROOM = 4096;
const MOST_ZONES = 64;
/** The most edges in one message. A peer takes messages of up to 256 KiB, and an entry has about 1 KiB at the most. */
const PAGE_EDGES = 128;
const HOST = /^[\w.:-]{1,253}$/;
/** Matches the path of a channel on a pool's edge. An edge states its own, and it becomes part of viewers' URLs. */
const PATH = /^\/channels\/[a-z\d-]{1,63}$/;

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly tuning: Tuning;
}

/**
 * Tells the portals which edges can take viewers. A portal gets the whole directory once in a session, and then only
 * the changes.
 */
export class EdgeDirectory {
  readonly #deps: Deps;
  /** Invariant: these are the entries that every portal in `#informed` has. */
  #entries = new Map<string, DirectoryEntry>();
  readonly #informed = new WeakSet<Member>();
  #reviewAtMs: number;
  #edgesAtReview = 0;

  constructor(deps: Deps, followsAnother: boolean, nowMs: number) {
    this.#deps = deps;
    this.#reviewAtMs = followsAnother ? nowMs + TAKEOVER_MS : 0;
  }

  /** Sends the changes once a second, and at once when an edge has gone. */
  advance(nowMs: number): void {
    const { members, outbox, tuning } = this.#deps;
    const { sites } = tuning.settings.portal ?? {};
    if (!sites || (nowMs < this.#reviewAtMs && members.edges >= this.#edgesAtReview)) return;
    this.#reviewAtMs = nowMs + REVIEW_MS;
    this.#edgesAtReview = members.edges;
    const before = this.#entries;
    const secureZones = new Set(sites.flatMap(({ zone, url }) => (url.startsWith("https:") ? zone : [])));
    const entries = [...members].flatMap((member) => this.#entryOf(member, secureZones, nowMs) ?? []);
    this.#entries = new Map(entries.map((entry) => [entry.id, entry]));
    const changes = {
      isWhole: false,
      entries: entries.filter((entry) => !isSame(entry, before.get(entry.id))),
      removed: [...before.keys()].filter((id) => !this.#entries.has(id)),
    };
    for (const portal of members.portals) {
      const news = this.#informed.has(portal) ? changes : { isWhole: true, entries, removed: [] };
      this.#informed.add(portal);
      for (const value of pagesOf(news)) outbox.tell(portal, { $case: "edgeDirectory", value });
    }
  }

  health(nowMs: number): PortalHealth | undefined {
    const { members, tuning } = this.#deps;
    const { portal } = tuning.settings;
    if (!portal) return undefined;
    const served = new Set([...this.#entries.values()].flatMap(({ isHealthy, zone }) => (isHealthy ? zone : [])));
    // Before the first review nothing is known of the edges.
    const zones = this.#entries.size === 0 && this.#edgesAtReview < members.edges ? [] : portal.sites;
    return {
      stalledPortals: members.portals
        .filter((one) => one.status === "active" && isStalled(one, nowMs))
        .map(({ contact }) => contact.id),
      zonesWithoutEdge: [...new Set(zones.map(({ zone }) => zone))]
        .filter((zone) => !served.has(zone))
        .slice(0, MOST_ZONES),
    };
  }

  /**
   * An edge's entry. There is none for an edge of a version that does not say how players reach it. In `secureZones`,
   * viewers are sent to an https URL, so an edge whose certificate is unusable cannot serve them.
   */
  #entryOf(member: Member, secureZones: ReadonlySet<string>, nowMs: number): DirectoryEntry | undefined {
    const { role, contact, node, host, status, joinedAtMs, heartbeat } = member;
    if (role !== "edge" || !heartbeat?.playerAccess) return undefined;
    const { httpPort, httpsPort, httpsHost, room, path } = heartbeat.playerAccess;
    if (httpPort < 1 || Math.max(httpPort, httpsPort) > 65_535 || (path && !PATH.test(path))) return undefined;
    const { zone } = siteOf(member, this.#deps.tuning.settings);
    const lacksHttps = secureZones.has(zone) && heartbeat.certificateTrouble?.state === "unusable";
    return {
      id: contact.id,
      zone,
      node,
      localHost: splitAddress(contact.address).host,
      publicHost: host,
      isHealthy: status === "active" && !isStalled(member, nowMs) && !lacksHttps,
      access: { httpPort, httpsPort, httpsHost: HOST.test(httpsHost) ? httpsHost : "", room: rounded(room), path },
      joinedAtMs,
    };
  }
}

/** Splits changes into messages. There is none if nothing has changed, and only the first has the portal forget. */
function pagesOf({ isWhole, entries, removed }: Changes): Changes[] {
  const length = Math.ceil(Math.max(Number(isWhole), entries.length, removed.length) / PAGE_EDGES);
  return Array.from({ length }, (_, page) => {
    const [start, end] = [page * PAGE_EDGES, (page + 1) * PAGE_EDGES];
    return { isWhole: isWhole && page === 0, entries: entries.slice(start, end), removed: removed.slice(start, end) };
  });
}

function isStalled(member: Member, nowMs: number): boolean {
  return silentMsOf(member, nowMs) > SILENT_MS || member.heartbeat?.playout?.state === PlayoutTime_State.STALLED;
}

/** Rounds down to a power of two, so that an entry does not change with every viewer. */
function rounded(room: number): number {
  return room < 1 ? 0 : 2 ** Math.floor(Math.log2(Math.min(room, MOST_ROOM)));
}

/** Compares the fields that can change within a session, and the time by which two sessions differ. */
function isSame(one: DirectoryEntry, other: DirectoryEntry | undefined): boolean {
  return (
    one.joinedAtMs === other?.joinedAtMs &&
    one.zone === other.zone &&
    one.isHealthy === other.isHealthy &&
    (["httpPort", "httpsPort", "httpsHost", "room", "path"] as const).every(
      (key) => one.access?.[key] === other.access?.[key],
    )
  );
}
