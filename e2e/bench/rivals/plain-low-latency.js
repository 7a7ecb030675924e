// The least that a low-latency HLS server on node:http must do: it holds requests until the next part, and answers them
// with bytes that it has ready. It has no stream, no CORS and no limits.
import { createServer } from "node:http";

const PART_MS = 333;
const PART = Buffer.alloc(PART_MS * 250);
let [number, waiting] = [0, []];
const render = () =>
  Buffer.from(`${"#".repeat(1500)}\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI="segments/1-1.${number}.ts"\n`);
let playlist = render();

const server = createServer(({ url }, response) => {
  const answer = () => response.end(url.endsWith(".ts") ? PART : playlist);
  if (Number(/(\d+)(?:\.ts)?$/.exec(url.replace("m3u8", ""))?.[1]) >= number) waiting.push(answer);
  else answer();
});
server.keepAliveTimeout = 0;
setInterval(() => {
  number++;
  playlist = render();
  for (const answer of waiting.splice(0)) answer();
}, PART_MS);
process.on("disconnect", () => process.exit());
server.listen({ port: 0, host: "127.0.0.1", backlog: 4096 }, () => process.send(server.address().port));
