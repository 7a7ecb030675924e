import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { AWKWARD_STREAMS, bytesOf, expectWhole } from "../support/awkward-streams.ts";
import { openBrowser, openPage } from "../support/browser.ts";
import { compare } from "../support/compare.ts";
import { runChannel, watch } from "../support/fixtures.ts";
import { bytesAt, follow } from "../support/playback.ts";
import { need } from "../support/tools.ts";

const AT_ONCE = 3;
const GROUPS = Array.from({ length: Math.ceil(AWKWARD_STREAMS.length / AT_ONCE) }, (_, index) =>
  AWKWARD_STREAMS.slice(AT_ONCE * index, AT_ONCE * (index + 1)),
);

/** The file loops, and so restarts its clock. */
async function playLive(stream, browser) {
  const { name, seconds, frames, isForBrowsers } = stream;
  const channel = runChannel({ source: { url: "file:clip.ts", bitrate: "400k" } });
  const [bytes, [edge]] = await Promise.all([bytesOf(stream), channel.edges()]);
  const [viewer] = watch([edge]);
  const player = isForBrowsers && (await openPage(edge.http, browser));
  writeFileSync(join(channel.folder, "clip.part"), bytes);
  renameSync(join(channel.folder, "clip.part"), join(channel.folder, "clip.ts"));
  const segments = follow(`${edge.http}/live.m3u8`, onTestFinished);
  const firstPass = new Map();
  await channel.until(`${name} to loop`, async () => {
    const listed = segments();
    for (const { uri, timeline } of listed)
      if (timeline === 0 && !firstPass.has(uri)) firstPass.set(uri, await bytesAt(`${edge.http}/${uri}`));
    return listed.at(-1)?.timeline > 0;
  });
  await expectWhole(stream, [...firstPass.values()]);
  expect(compare(viewer.bytes.subarray(188 * 4, bytes.length / 2), bytes), name).toBe("exact");
  if (!player) return;
  await channel.until(`${name} to play past its loop`, async () => (await player.playedSeconds()) > seconds + 1);
  expect(await player.frames(), name).toBeGreaterThanOrEqual(0.9 * frames);
  expect(player.errors, name).toEqual([]);
}

test.for(GROUPS.map((group) => [group.map(({ name }) => name).join("; "), group]))(
  "live streams pass unchanged, and play in ffmpeg and in the edge's page: %s",
  async ([, group], context) => {
    need(context, "ffmpeg", "chromium");
    const browser = await openBrowser();
    await Promise.all(group.map((stream) => playLive(stream, browser)));
  },
);
