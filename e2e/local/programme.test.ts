// ffmpeg makes a multiplex of three programmes, the product keeps one, and ffprobe says what is left.
import { expect, test } from "vitest";
import { packetsOf, pidOf } from "../../sidecar/media/mpegts/packet.ts";
import { Sources } from "../../sidecar/media/testing/sources.ts";
import { ProgrammeFilter } from "../../sidecar/media/mpegts/programme-filter.ts";
import { runChannel } from "../support/fixtures.ts";
import { scratchFile } from "../support/scratch.ts";
import { attempt, need, output } from "../support/tools.ts";

const SECONDS = 8;
const PROGRAMMES = ["News", "Sport", "Film"].map(
  (title, index) =>
    `-map 0 -map 1 -program title=${title}:program_num=${index + 1}:st=${2 * index}:st=${2 * index + 1}`,
);
const SPORT_PIDS = [0x102, 0x103];
let made;
function multiplex() {
  const inputs = "-f lavfi -i testsrc2=s=128x72:r=25 -f lavfi -i sine=r=48000";
  const args = `-v error ${inputs} ${PROGRAMMES.join(" ")} -c:v libx264 -preset ultrafast -g 25 -c:a mp2 -b:a 32k -t ${SECONDS}`;
  return (made ??= output("ffmpeg", `${args} -f mpegts -`.split(" "), { encoding: "buffer" }));
}
const sportOf = (packets) => Buffer.concat(packets.filter((packet) => SPORT_PIDS.includes(pidOf(packet))));

async function programmesIn(bytes) {
  const args = ["-v", "error", "-show_programs", "-show_streams", "-of", "json", scratchFile("probed.ts", bytes)];
  const { programs, streams } = JSON.parse(await output("ffprobe", args));
  return {
    names: programs.map(({ program_num, tags }) => `${program_num} ${tags?.service_name}`),
    pids: streams.map(({ id }) => Number(id)),
  };
}

test("one of three programmes is a valid stream, with its own packets and a third of the bytes", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const input = await multiplex();
  const packets = new ProgrammeFilter(2).push(packetsOf(input));
  const kept = Buffer.concat(packets);
  expect(await programmesIn(kept)).toEqual({ names: ["2 Sport"], pids: SPORT_PIDS });
  expect(sportOf(packets).equals(sportOf(packetsOf(input)))).toBe(true);
  expect(kept.length / input.length).toBeLessThan(0.36);
  const { stderr } = await attempt("ffmpeg", ["-v", "debug", "-i", scratchFile("kept.ts", kept), "-f", "null", "-"]);
  expect(stderr).toMatch(/200 frames decoded/);
  expect(stderr).not.toMatch(/Continuity check failed|corrupt/i);
});

test("a standby that joined the multiplex later takes over with exactly the next byte", async (context) => {
  need(context, "ffmpeg");
  const packets = packetsOf(await multiplex());
  const size = Math.ceil(packets.length / (25 * SECONDS));
  const chunksFrom = (first) => {
    const filter = new ProgrammeFilter(2);
    const starts = Array.from({ length: 25 * SECONDS - first }, (_, index) => (first + index) * size);
    return starts.map((start) => Buffer.concat(filter.push(packets.slice(start, start + size))));
  };
  const sources = new Sources();
  const active = sources.add().receive(chunksFrom(0)).begin(1);
  const standby = sources.add().receive(chunksFrom(33), 33 * 40);
  active.followers = [standby];
  sources.until(5000);
  const before = [...active.blocks];
  expect(sources.takeOver(active, standby, 2)).toBe("found");
  sources.until(20_000);
  const log = Buffer.concat([...before, ...standby.blocks].map(({ payload }) => payload));
  expect(log.equals(Buffer.concat(chunksFrom(0)))).toBe(true);
});

test("an edge of a channel that drops the other programmes serves one at /live.ts", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const url = `file://${scratchFile("multiplex.ts", await multiplex())}`;
  const channel = runChannel({
    source: { url, programme: 2, dropOtherProgrammes: true, bitrate: "500k" },
    edge: { replicas: 1 },
  });
  const [edge] = await channel.edges();
  const chunks = [];
  for await (const chunk of (await fetch(`${edge.http}/live.ts`)).body) {
    chunks.push(chunk);
    if (Buffer.concat(chunks).length > 80_000) break;
  }
  expect(await programmesIn(Buffer.concat(chunks))).toEqual({ names: ["2 Sport"], pids: SPORT_PIDS });
});
