import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { seededRandom } from "../../common/base/random.ts";
import * as f from "../../sidecar/files/store/testing/fixtures.ts";
import { VERSIONS } from "../support/file-versions.ts";
import { runIsolated } from "../support/namespaces.ts";
import { scratchFolder } from "../support/scratch.ts";
import { attempt, need } from "../support/tools.ts";

const INSIDE = new URL("./file-store-inside.ts", import.meta.url);
/** More seeds can be run with, for example, KILL_SEEDS=20. */
const SEEDS = Array.from({ length: Number(process.env.KILL_SEEDS ?? 1) }, (_, index) => index + 1);

it.each(SEEDS)("an edge that loses power shows only whole files, and keeps what it saved (seed %i)", async (seed) => {
  const [root, random] = [scratchFolder(), seededRandom(seed)];
  let [before, cuts] = [{}, 0];
  for (const [version, files] of Object.entries(VERSIONS)) {
    const spool = f.libraryAt(join(root, `source-${version}`));
    const source = await f.spool(spool, version, files);
    const [after, isTogether] = [f.digestsOf(files), version !== "3"];
    for (let code, lacking = Infinity; code !== 0; cuts++) {
      await source.review();
      const step = 1 + Math.floor(40 * random());
      const options = JSON.stringify({ scene: "killed", root, version, isTogether, step });
      const run = await attempt(process.execPath, ["--import", "tsx", fileURLToPath(INSIDE), options]);
      expect([0, "SIGKILL"], run.stderr).toContain((code = run.code));
      lacking = Number(run.stdout.trim().split("\n").at(-1) || lacking);

      const edge = f.libraryAt(join(root, "edge"));
      for (const shown of [f.foundIn(join(root, "edge/films")), await f.servedBy(edge)]) {
        if (code === 0) expect(shown).toEqual(after);
        else if (isTogether) expect([before, after]).toContainEqual(shown);
        else for (const path in shown) expect([before[path], after[path]]).toContain(shown[path]);
        if (version !== "1") expect(shown.film).toBeDefined();
      }
      if (lacking < Infinity) {
        const store = await edge.open(f.nameOf(version), f.NO_EVENTS);
        const held = [...Array(source.manifest.pieces).keys()].filter((piece) => store.has(piece));
        expect(source.manifest.pieces - held.length).toBeLessThanOrEqual(lacking);
        for (const piece of held) expect(await f.call(store, "read", piece)).toBeDefined();
      }
      await edge.close();
      expect(edge.warnings).toEqual([]);
    }
    await spool.close();
    before = after;
  }
  expect(cuts).toBeGreaterThan(6);
});

it("an edge with a full disk says so, serves the old files, and goes on when there is room", async (context) => {
  need(context, "unshare", "mount");
  const seen = await runIsolated(INSIDE, { scene: "full", root: scratchFolder() });
  const [old, fresh] = [1, 2].map((version) => f.digestsOf(VERSIONS[version]));
  const problem = expect.stringMatching(/^The disk of .* is full/);
  expect(seen).toEqual({
    whileFull: { problem, found: old, served: old },
    restarted: { found: old, served: old },
    stillFull: problem,
    freed: null,
    after: { found: fresh, served: fresh },
  });
});
