import { expect, test } from "vitest";
import { PlaylistCursor } from "./cursor.ts";

/** Where each track begins after a restart, given the first and the last number in its playlist. */
function startsOf(windows) {
  const playlists = windows.map(([first, last]) => ({
    firstSequence: first,
    segments: Array.from({ length: last - first + 1 }, () => ({ discontinuities: 0 })),
    isFinished: false,
  }));
  return playlists.map((playlist) => new PlaylistCursor(playlist, playlists, true).next.segment);
}

test.for([
  { ours: [0, 2], theirs: [0, 2], start: 0 },
  { ours: [0, 2], theirs: [0, 3], start: 0 },
  { ours: [0, 2], theirs: [0, 4], start: 0 },
  { ours: [0, 3], theirs: [0, 4], start: 3 },
  { ours: [10, 12], theirs: [11, 13], start: 11 },
])("after a restart, playlists of $ours and $theirs both begin at $start", ({ ours, theirs, start }) => {
  expect(startsOf([ours, theirs])).toEqual([start, start]);
});
