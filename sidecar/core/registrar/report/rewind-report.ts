import { named } from "../../../../common/base/wording.ts";
import { REWIND_PROBLEMS, type RewindProblem } from "../../../../common/model/rewind.ts";
import type { Member } from "../state/member-table.ts";

/** What is said for each problem that a pod can name. An edge's own text never reaches the status. */
const TEXTS: Record<RewindProblem, (who: string) => string> = {
  unavailable: (who) =>
    `Viewers at ${who} have rewound to segments that no peer could supply in time. Check the store, and spec.store.upload.`,
  full: (who) => `The disk for rewinding is full at ${who}. Free some space, or lower spec.playout.rewindSize.`,
  unwritable: (who) => `The folder for rewinding cannot be written at ${who}. The log there says why.`,
  too_small: (who) =>
    `The window does not fit on the disk of ${who}, so its beginning may be lost. Raise spec.playout.rewindSize.store.`,
  damaged: (who) => `Files for rewinding were found damaged at ${who}, and are fetched again. Check the disk.`,
  no_folder: (who) =>
    `There is no folder for rewinding at ${who}, so each earlier segment is fetched again. Give an outside edge --rewind-folder, and restart a pod with an injected one.`,
};

/** What is wrong with rewinding, the gravest first; nothing if no pod has named a problem. */
export function rewindProblem(members: readonly Pick<Member, "heartbeat" | "contact">[]): string | undefined {
  const troubled = members.filter(({ heartbeat }) => heartbeat?.rewindProblem);
  const sentences = REWIND_PROBLEMS.flatMap((problem) => {
    const ids = troubled
      .filter(({ heartbeat }) => heartbeat?.rewindProblem === problem)
      .map(({ contact }) => contact.id);
    return ids.length > 0 ? [TEXTS[problem](named(ids))] : [];
  });
  return sentences.join(" ") || undefined;
}
