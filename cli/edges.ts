import { formatRate } from "../common/base/units.ts";
import { counted, named, timestamp } from "../common/base/wording.ts";
import { isConnected, isGone, partsOf, siteOf, type ListedEdge } from "../operator/roster/format.ts";
import { readForgotten, recordForgotten } from "../operator/roster/records.ts";
import { rosterStatusOf } from "../operator/roster/status.ts";
import { readEdges, rosterSourceOf, type RosterFlags, type RosterSource } from "./roster-source.ts";
import { stateCounts } from "./views/roster-lines.ts";
import { printList, table } from "./views/table.ts";

export interface EdgesOptions extends RosterFlags {
  readonly state?: readonly string[];
  readonly site?: string;
  readonly plays?: string;
  readonly forget?: string;
  readonly json?: boolean;
}

/** The states in the order of the list, with what needs attention first. */
const ORDER: readonly ListedEdge["state"][] = ["lost", "stopped", "stalled", "unknown", "online", "revoked"];
const PICTURES = { playing: "", none: "(no-picture)", no_input: "(no-input)" };
const AGES = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
] as const;

/** Runs `halocast edges`. Only the list goes to standard output, and the remarks on it to standard error. */
export async function edges(name: string | undefined, options: EdgesOptions): Promise<void> {
  const source = await rosterSourceOf(name, options);
  const nowMs = Date.now();
  const [{ edges: stored, silentSinceMs }, forgotten] = await Promise.all([
    readEdges(source, nowMs),
    readForgotten(source.stores.forgotten),
  ]);
  const all = stored
    .filter((edge) => !isGone(edge) || edge.sinceMs > (forgotten.get(edge.id) ?? -Infinity))
    .map((edge) => ({ ...edge, plays: edge.plays.map((play) => ({ ...play, channel: play.channel || source.name })) }));
  if (options.forget !== undefined) return forget(source, all, options.forget.split(","));

  const { compare } = new Intl.Collator("en", { numeric: true });
  const chosen = all
    .filter((edge) => isChosen(edge, options))
    .sort((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state) || compare(a.id, b.id));
  if (options.json) printList(chosen.map((edge) => JSON.stringify(jsonOf(edge, nowMs))).join("\n"));
  else if (chosen.length > 0) printList(tableOf(chosen, nowMs));
  const counts = rosterStatusOf(all);
  if (!counts) console.error(`No edge of ${source.name} has been recorded in ${source.stores.roster.name}.`);
  else if (!options.json) console.error(`${source.name} has ${counted(all.length, "edge")}: ${stateCounts(counts)}.`);
  if (counts && silentSinceMs !== undefined)
    console.error(
      `Nothing has been heard from the registrar since ${timestamp(silentSinceMs)}. Check that it and ${options.file ? "halocast run" : "the operator"} are running.`,
    );
}

function isChosen(edge: ListedEdge, { state, site, plays }: EdgesOptions): boolean {
  return (
    (!state || state.includes(edge.state) || (state.includes("gone") && isGone(edge))) &&
    (site === undefined || siteOf(edge) === site) &&
    (plays === undefined || edge.plays.some(({ channel }) => channel === plays))
  );
}

/** The table shows nothing as playing on an edge without a session. Its JSON has what it last played. */
function tableOf(chosen: readonly ListedEdge[], nowMs: number): string {
  return table<ListedEdge>(
    {
      NAME: ({ id }) => id,
      STATE: ({ state }) => state,
      SITE: siteOf,
      VERSION: ({ version }) => version,
      NAT: ({ nat }) => nat,
      UPLOAD: ({ uploadBps }) => formatRate(uploadBps),
      PLAYS: (edge) =>
        isConnected(edge) ? edge.plays.map(({ channel, picture }) => channel + PICTURES[picture]).join() : "",
      CONTINUITY: (edge) => (isConnected(edge) && edge.continuity !== undefined ? `${edge.continuity}%` : ""),
      "LAST SEEN": (edge) => (isConnected(edge) ? "now" : ago(nowMs - edge.sinceMs)),
    },
    chosen,
  );
}

function jsonOf(edge: ListedEdge, nowMs: number): object {
  const { id, state, address, node, version, nat, uploadBps, plays, continuity, invitedUntilMs } = edge;
  return {
    name: id,
    state,
    site: siteOf(edge),
    node,
    address,
    version,
    nat,
    uploadBps,
    plays,
    continuity,
    firstSeen: timestamp(edge.firstSeenMs),
    lastSeen: timestamp(isConnected(edge) ? nowMs : edge.sinceMs),
    invitation: partsOf(id).invitation,
    invitationExpires: invitedUntilMs && timestamp(invitedUntilMs),
  };
}

function ago(ms: number): string {
  const [unit, unitMs] = AGES.find(([, length]) => ms >= 2 * length) ?? ["s", 1000];
  return `${Math.max(0, Math.floor(ms / unitMs))}${unit} ago`;
}

/** Has the operator take edges that have gone off the roster. If one of the names is wrong, none is forgotten. */
async function forget(source: RosterSource, all: readonly ListedEdge[], names: readonly string[]): Promise<void> {
  const ids = names.map((name) => {
    const namesakes = all.filter(({ id }) => id === name || partsOf(id).name === name);
    const gone = namesakes.filter(isGone).map(({ id }) => id);
    if (gone.length > 1) throw new Error(`several edges are called ${name}. Give one in full: ${named(gone)}.`);
    if (gone[0]) return gone[0];
    if (!namesakes[0]) throw new Error(`${source.name} has no edge ${JSON.stringify(name)}. See halocast edges.`);
    throw new Error(
      `${namesakes[0].id} has not gone. Switch it off first, or shut it out with halocast token --revoke.`,
    );
  });
  await recordForgotten(source.stores.forgotten, ids, Date.now());
  console.error(`Forgot ${named(ids)}. An edge that joins again is listed again, unless you revoke it.`);
}
