import type { DirectoryEntry, PortalHealth } from "../../../../proto/generated/halocast/v1/portal.ts";
import { PlayoutTime_State } from "../../../../proto/generated/halocast/v1/session.ts";
import { splitAddress } from "../../../../common/base/host-port.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";

const REVIEW_MS = 1000;
/** A member that has been silent for this long is taken to hang. Heartbeats are at most a second apart. */
const SILENT_MS = 2500;
/** How long a registrar that follows another lets the portals keep their old directory, while the edges report again. */
const TAKEOVER_MS = 3000;
/** The most viewers that an edge is believed to have room for. */
const MOST_ROOM = 4096;
const MOST_ZONES = 64;
const HOST = /^[\w.:-]{1,253}$/;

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
    if (!tuning.settings.portal || (nowMs < this.#reviewAtMs && members.edges >= this.#edgesAtReview)) return;
    this.#reviewAtMs = nowMs + REVIEW_MS;
    this.#edgesAtReview = members.edges;
    const before = this.#entries;
    const entries = [...members].flatMap((member) => this.#entryOf(member, nowMs) ?? []);
    this.#entries = new Map(entries.map((entry) => [entry.id, entry]));
    const changes = {
      isWhole: false,
      entries: entries.filter((entry) => !isSame(entry, before.get(entry.id))),
      removed: [...before.keys()].filter((id) => !this.#entries.has(id)),
    };
    for (const portal of members.portals) {
      const value = this.#informed.has(portal) ? changes : { isWhole: true, entries, removed: [] };
      this.#informed.add(portal);
      if (value.isWhole || value.entries.length + value.removed.length > 0)
        outbox.tell(portal, { $case: "edgeDirectory", value });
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

  /** An edge's entry. There is none for an edge of a version that does not say how players reach it. */
  #entryOf(member: Member, nowMs: number): DirectoryEntry | undefined {
    const { role, contact, node, host, status, joinedAtMs, heartbeat } = member;
    if (role !== "edge" || !heartbeat?.playerAccess) return undefined;
    const { httpPort, httpsPort, httpsHost, room } = heartbeat.playerAccess;
    if (httpPort < 1 || Math.max(httpPort, httpsPort) > 65_535) return undefined;
    return {
      id: contact.id,
      zone: siteOf(member, this.#deps.tuning.settings).zone,
      node,
      localHost: splitAddress(contact.address).host,
      publicHost: host,
      isHealthy: status === "active" && !isStalled(member, nowMs),
      access: { httpPort, httpsPort, httpsHost: HOST.test(httpsHost) ? httpsHost : "", room: rounded(room) },
      joinedAtMs,
    };
  }
}

function isStalled({ heardAtMs, heartbeat }: Member, nowMs: number): boolean {
  return nowMs - heardAtMs > SILENT_MS || heartbeat?.playout?.state === PlayoutTime_State.STALLED;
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
    (["httpPort", "httpsPort", "httpsHost", "room"] as const).every((key) => one.access?.[key] === other.access?.[key])
  );
}
