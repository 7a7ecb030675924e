// What users' commands record beside a roster: the invitations that were made, and the edges to forget.
import { createHash } from "node:crypto";
import { z } from "zod";
import type { RecordStore } from "../storage/stores.ts";
import { storedTime } from "./format.ts";

const DAY_MS = 86_400_000;
/** How long an expired invitation stays listed, and how long a wish to forget an edge waits for the operator. */
const KEPT_MS = { invitation: 90 * DAY_MS, forgotten: 7 * DAY_MS };
/** The most records in a store. A ConfigMap holds 1 MiB. */
const MAX_RECORDS = 4000;

const invitationSchema = z.object({
  id: z.string(),
  madeAtMs: storedTime,
  expiresAtMs: storedTime,
  maxUses: z.number(),
  renewsForMs: z.number().optional(),
  zone: z.string().optional(),
});

const forgottenSchema = z.object({ id: z.string(), atMs: storedTime });

/** What is kept of an invitation. The token is not, so the right to read this admits nobody. */
export type InvitationRecord = z.output<typeof invitationSchema>;

export async function readInvitations(store: RecordStore): Promise<InvitationRecord[]> {
  return [...(await readAll(store, invitationSchema)).values()];
}

/** Records an invitation, and removes those that expired long ago. One that is renewable may be in use, unless revoked. */
export async function recordInvitation(
  store: RecordStore,
  invitation: InvitationRecord,
  revoked: readonly string[],
): Promise<void> {
  const isOver = ({ id, expiresAtMs, renewsForMs }: InvitationRecord): boolean =>
    expiresAtMs + KEPT_MS.invitation < invitation.madeAtMs && (!renewsForMs || revoked.includes(id));
  await add(store, invitationSchema, isOver, new Map([[invitation.id, invitation]]));
}

/** By the id of each edge that a user has asked to forget, when that was. */
export async function readForgotten(store: RecordStore): Promise<Map<string, number>> {
  return new Map([...(await readAll(store, forgottenSchema)).values()].map(({ id, atMs }) => [id, atMs]));
}

export async function recordForgotten(store: RecordStore, ids: readonly string[], nowMs: number): Promise<void> {
  const keyOf = (id: string): string => createHash("sha256").update(id).digest("hex").slice(0, 24);
  const records = new Map(ids.map((id) => [keyOf(id), { id, atMs: nowMs }]));
  await add(store, forgottenSchema, ({ atMs }) => atMs + KEPT_MS.forgotten < nowMs, records);
}

async function add<Value>(
  store: RecordStore,
  schema: z.ZodType<Value>,
  isOver: (record: Value) => boolean,
  records: ReadonlyMap<string, Value>,
): Promise<void> {
  const stored = await readAll(store, schema);
  const over = [...stored].flatMap(([key, record]) => (isOver(record) ? [key] : []));
  if (stored.size - over.length + records.size > MAX_RECORDS)
    throw new Error(`${store.name} would have more than ${MAX_RECORDS} records. Remove some from it.`);
  await store.change({
    ...Object.fromEntries(over.map((key) => [key, null])),
    ...Object.fromEntries([...records].map(([key, record]) => [key, JSON.stringify(record)])),
  });
}

/** Reads the records by their keys. One that this release cannot read is skipped, and stays in the store. */
async function readAll<Value>(store: RecordStore, schema: z.ZodType<Value>): Promise<Map<string, Value>> {
  const records = new Map<string, Value>();
  for (const [key, text] of Object.entries(await store.read())) {
    try {
      records.set(key, schema.parse(JSON.parse(text)));
    } catch {
      continue;
    }
  }
  return records;
}
