import type { DirectoryEntry, EdgeDirectory, PortalSite } from "../../proto/generated/halocast/v1/portal.ts";
import { SetMap } from "../../common/base/set-map.ts";
import { NetworkTable, parseAddress } from "../../common/model/networks.ts";
import type { Diagnosis } from "../player/portal-api.js";

/** Where a viewer is, and the edges that are there too. */
export interface Location {
  /** The zone, if the site has one. */
  readonly site: string | undefined;
  readonly matchedBy: Diagnosis["matchedBy"];
  readonly edges: ReadonlySet<DirectoryEntry>;
  /** The pattern of the edges' URLs, from `portal.sites`; or "". */
  readonly url: string;
}

const NOWHERE: Location = { site: undefined, matchedBy: "nothing", edges: new Set(), url: "" };

/**
 * Maps a viewer's address to a site and its edges. It does no I/O. It keeps what it last heard while the registrar is
 * away, because edges play on meanwhile.
 */
export class SiteMap {
  /** Invariant: the two indexes hold exactly the entries that this does. */
  readonly #entries = new Map<string, DirectoryEntry>();
  readonly #byZone = new SetMap<string, DirectoryEntry>();
  readonly #byPublicAddress = new SetMap<bigint | undefined, DirectoryEntry>();
  #byNetwork = new NetworkTable<PortalSite>([]);
  #urlByZone = new Map<string, string>();

  setSites(sites: readonly PortalSite[]): void {
    this.#byNetwork = new NetworkTable(sites.flatMap((site) => site.networks.map((text) => [text, site] as const)));
    this.#urlByZone = new Map(sites.toReversed().flatMap(({ zone, url }) => (url ? [[zone, url]] : [])));
  }

  update({ isWhole, entries, removed }: EdgeDirectory): void {
    for (const id of isWhole ? [...this.#entries.keys()] : removed) this.#remove(id);
    for (const entry of entries) {
      this.#remove(entry.id);
      this.#entries.set(entry.id, entry);
      this.#byZone.add(entry.zone, entry);
      this.#byPublicAddress.add(parseAddress(entry.publicHost), entry);
    }
  }

  /** Finds a viewer by `portal.sites`, or else by the edges that reach the cloud from the same address. */
  locate(address: string): Location {
    const site = this.#byNetwork.find(address);
    if (site) return { site: site.zone, matchedBy: "sites", edges: this.#byZone.get(site.zone), url: site.url };
    const parsed = parseAddress(address);
    const edges = parsed === undefined ? NOWHERE.edges : this.#byPublicAddress.get(parsed);
    if (edges.size === 0) return NOWHERE;
    // Several offices may leave by one address, and the viewer's zone is then not known.
    const [zone = "", ...others] = new Set([...edges].map((edge) => edge.zone));
    const known = others.length === 0 ? zone : "";
    return { site: known || undefined, matchedBy: "address", edges, url: this.#urlByZone.get(known) ?? "" };
  }

  #remove(id: string): void {
    const entry = this.#entries.get(id);
    if (!entry) return;
    this.#entries.delete(id);
    this.#byZone.delete(entry.zone, entry);
    this.#byPublicAddress.delete(parseAddress(entry.publicHost), entry);
  }
}
