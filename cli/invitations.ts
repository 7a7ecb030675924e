// The list of a channel's or a pool's invitations: `halocast token --list`, and the records that it is made from.
import { messageOf } from "../common/base/message-of.ts";
import { timestamp, withoutControlCodes } from "../common/base/wording.ts";
import { isConnected, partsOf, type ListedEdge } from "../operator/roster/format.ts";
import { readInvitations, recordInvitation, type InvitationRecord } from "../operator/roster/records.ts";
import { readEdges, rosterSourceOf, type RosterFlags } from "./roster-source.ts";
import { printList, table } from "./views/table.ts";

/** An invitation as it is listed. What only a record can tell is absent for one that is known only from its edges. */
interface Listed {
  readonly id: string;
  readonly made?: string | undefined;
  readonly expires?: string | undefined;
  readonly expired: boolean;
  /** The edges that are connected with it now, and how many may be. */
  readonly uses: number;
  readonly maxUses?: number | undefined;
  readonly zone?: string | undefined;
  readonly renewable: boolean;
  readonly revoked: boolean;
}

/** Records a new invitation, and returns the advice on that. The token works whether or not it could be recorded. */
export async function remember(name: string, flags: RosterFlags, invitation: InvitationRecord): Promise<string> {
  try {
    const { stores, revoked } = await rosterSourceOf(name, flags);
    await recordInvitation(stores.invitations, invitation, revoked);
    return "";
  } catch (error) {
    return `The invitation works, but --list lacks it until an edge uses it, so keep its id: ${withoutControlCodes(messageOf(error))}`;
  }
}

export async function listInvitations(
  name: string | undefined,
  flags: RosterFlags & { json?: boolean },
): Promise<void> {
  const source = await rosterSourceOf(name, flags);
  const nowMs = Date.now();
  const [records, { edges }] = await Promise.all([
    readInvitations(source.stores.invitations),
    readEdges(source, nowMs),
  ]);
  const listed = listOf(records, edges, source.revoked, nowMs);
  if (listed.length === 0) return console.error(`${source.name} has no invitations. Make one with halocast token.`);
  printList(flags.json ? listed.map((one) => JSON.stringify(one)).join("\n") : tableOf(listed));
}

/** Lists the recorded invitations, the oldest first, after those that edges use and that nobody recorded. */
function listOf(
  records: readonly InvitationRecord[],
  edges: readonly ListedEdge[],
  revoked: readonly string[],
  nowMs: number,
): Listed[] {
  const users = new Map<string, ListedEdge[]>();
  for (const edge of edges) {
    const { invitation } = partsOf(edge.id);
    if (invitation) (users.get(invitation) ?? users.set(invitation, []).get(invitation))?.push(edge);
  }
  const recorded = new Set(records.map(({ id }) => id));
  const unrecorded = [...users].flatMap(([id, its]) => {
    const ends = its.flatMap(({ invitedUntilMs }) => invitedUntilMs ?? []);
    // Only an edge that renews its invitation has no end to it.
    return recorded.has(id) ? [] : { id, expiresAtMs: ends[0], renewsForMs: Number(ends.length < its.length) };
  });
  const known: (Partial<InvitationRecord> & { id: string })[] = [
    ...unrecorded,
    ...[...records].sort((a, b) => a.madeAtMs - b.madeAtMs),
  ];
  return known.map(({ id, madeAtMs, expiresAtMs, maxUses, zone, renewsForMs }) => ({
    id,
    made: madeAtMs === undefined ? undefined : timestamp(madeAtMs),
    expires: expiresAtMs === undefined ? undefined : timestamp(expiresAtMs),
    expired: (expiresAtMs ?? Infinity) <= nowMs,
    uses: users.get(id)?.filter(isConnected).length ?? 0,
    maxUses,
    zone,
    renewable: Boolean(renewsForMs),
    revoked: revoked.includes(id),
  }));
}

function tableOf(listed: readonly Listed[]): string {
  const yesOrNo = (fact: boolean): string => (fact ? "yes" : "no");
  return table<Listed>(
    {
      ID: ({ id }) => id,
      MADE: ({ made }) => made ?? "unrecorded",
      EXPIRES: ({ expires = "", expired }) => (expired ? `${expires}(expired)` : expires),
      USES: ({ uses, maxUses }) => `${uses}/${maxUses ?? "?"}`,
      ZONE: ({ zone = "" }) => zone,
      RENEWABLE: ({ renewable }) => yesOrNo(renewable),
      REVOKED: ({ revoked }) => yesOrNo(revoked),
    },
    listed,
  );
}
