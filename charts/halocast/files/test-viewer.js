/* global console, fetch, process, setTimeout */
// What `helm test` runs. It passes once an edge has given it 100 kB of transport stream.
const PACKET_BYTES = 188;
const SYNC_BYTE = 0x47;
const edge = process.env.HALOCAST_EDGE_URL;
if (!edge) throw new Error("No sidecar was injected. Check that the API server can reach the operator's port 9443.");

async function view() {
  let size = 0;
  for await (const chunk of (await fetch(`${edge}/live.ts`)).body) {
    const isAligned = chunk.every((byte, index) => (size + index) % PACKET_BYTES > 0 || byte === SYNC_BYTE);
    if (!isAligned) throw new Error("this is not a transport stream");
    if ((size += chunk.length) >= 100_000) return size;
  }
  throw new Error("the stream ended");
}

for (;;) {
  try {
    console.log(`Received ${await view()} bytes of video from ${edge}.`);
    process.exit(0);
  } catch (error) {
    console.log(`Waiting for video from ${edge}: ${error.cause?.message ?? error.message}`);
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
}
