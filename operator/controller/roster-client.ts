import { ask } from "../../common/grpc/client.ts";
import { Authority } from "../../common/identity/authority.ts";
import {
  RosterClient,
  type RosterCursor,
  type RosterEntry,
  type RosterPage,
} from "../../proto/generated/halocast/v1/roster.ts";
import type { RosterChanges } from "../roster/keeper.ts";
import { connectAsOperator, TIMEOUT_MS } from "./operator-connection.ts";

/** The most pages of one reading. It is several times what the fullest roster has. */
const MAX_PAGES = 100;

/** Reads a roster's changes, straight from the registrar's process so that they take no time from a block. */
export async function readChanges(
  address: string,
  authority: string,
  after: RosterCursor = { instance: "", revision: 0 },
): Promise<RosterChanges> {
  const grpc = await connectAsOperator(address, new Authority(authority), "registrar");
  try {
    const client = grpc.client(RosterClient);
    let [entries, cursor, isWhole]: [RosterEntry[], RosterCursor, boolean] = [[], after, false];
    for (let pages = 0; pages < MAX_PAGES; pages++) {
      const page = await ask<RosterPage>(TIMEOUT_MS, (...rest) => client.changes(cursor, ...rest));
      if (page.startsOver) [entries, isWhole] = [[], true];
      entries.push(...page.edges);
      cursor = page.cursor ?? cursor;
      if (!page.hasMore) return { entries, cursor, isWhole };
    }
    throw new Error(`it has more than ${MAX_PAGES} pages`);
  } finally {
    grpc.close();
  }
}
