export function played(channel, fields = {}) {
  return { channel, isPlaying: true, lacksInput: false, onTimeBlocks: 1000, missedBlocks: 0, ...fields };
}

/** An edge as a registrar describes it to its roster. */
export function presentEdge(id, plays = [played("news")], fields = {}) {
  const reported = { version: "1.2.0", nat: "cone", plays };
  return { id, zone: "", host: "192.0.2.1", node: "", uploadBps: 3e6, invitedUntilMs: 0, reported, ...fields };
}
