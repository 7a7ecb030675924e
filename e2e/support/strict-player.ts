// An HLS player that never retries. It imports nothing, so that a pod can run its text too.

/**
 * Plays a media playlist of an edge until `seen.isOver` is set, and records the first fault in `seen`. After each reload
 * it fetches every segment that is listed, as a player that has fallen behind may. With `lowLatency` it uses blocking
 * reloads, and fetches the part that is hinted at.
 */
export async function playStrictly(base, lowLatency, seen) {
  const get = async (path) => {
    const response = await fetch(`${base}/${path}`, { signal: AbortSignal.timeout(10_000) });
    const body = Buffer.from(await response.arrayBuffer());
    if (!response.ok) throw new Error(`${path} gave ${response.status}`);
    return body;
  };
  try {
    for (let [query, listedBefore] = ["", 0]; !seen.isOver; seen.reloads++) {
      const text = String(await get(`live.m3u8${query}`));
      const segments = text.match(/^segments\/.*/gm);
      // Two fewer may be listed, since segments differ in length and the newest may be listed by its parts alone.
      if (segments.length < listedBefore - 2) throw new Error(`the playlist shrank to ${segments.length} segments`);
      listedBefore = segments.length;
      for (const uri of segments) await get(uri);
      const [, hint, segment, part] = /PRELOAD-HINT.*"(.*-(\d+)\.(\d+)\.ts)"/.exec(text) ?? [];
      if (lowLatency && hint) await get(hint);
      else await new Promise((resolve) => setTimeout(resolve, 1000));
      query = lowLatency && hint ? `?_HLS_msn=${segment}&_HLS_part=${part}` : "";
    }
  } catch (error) {
    if (!seen.isOver) seen.fault = `${error.message} ${error.cause?.code ?? ""}`;
  }
}
