// Node loads this into a test's process and each one that it starts. It appends each answer of an edge to a request for
// a playlist to the file in TEST_PLAYLIST_LOG, for playlist-audit.ts to check.
const { appendFileSync } = require("node:fs");
const { ServerResponse } = require("node:http");
const { gunzipSync } = require("node:zlib");

const { end } = ServerResponse.prototype;
/** The last answer for each playlist of each server. A crowd of players gets the same one many times. */
const latest = new WeakMap();
let servers = 0;

function record(response, body) {
  const { TEST_PLAYLIST_LOG: log } = process.env;
  const name = /\/(live(?:-\d+)?\.m3u8|rewind-\d+\.m3u8)(?:\?|$)/.exec(response.req.url)?.[1];
  const { server } = response.req.socket;
  // The tests' own origins serve broken playlists on purpose, and do not set this header.
  const isEdge = response.getHeader("access-control-expose-headers") !== undefined;
  if (
    !log ||
    !name ||
    !server ||
    !isEdge ||
    response.req.method === "HEAD" ||
    ![200, 503].includes(response.statusCode)
  )
    return;
  if (!latest.has(server)) latest.set(server, { id: ++servers });
  const answers = latest.get(server);
  const isGzipped = response.getHeader("content-encoding") === "gzip";
  const served = response.statusCode === 200 ? String(isGzipped ? gunzipSync(body) : body) : "";
  // The rules are those of a whole, live playlist. One that has ended counts as withdrawn.
  const text = served.includes("#EXT-X-ENDLIST") ? "" : served;
  if (answers[name] === text || text.includes("#EXT-X-SKIP:")) return;
  answers[name] = text;
  const url = `${process.env.HALOCAST_NAME ?? "the test"} (${process.pid}.${answers.id}) /${name}`;
  try {
    appendFileSync(log, `${JSON.stringify({ url, text, atMs: performance.now() })}\n`);
  } catch {
    // The log's folder goes when the run is over, and a process may outlive that.
  }
}

ServerResponse.prototype.end = function (...args) {
  record(this, args[0]);
  return end.apply(this, args);
};
