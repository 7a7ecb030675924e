import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { foundIn, libraryAt, nameOf, NO_EVENTS, release, send, spool } from "./fixtures.ts";

/** A temporary folder with an edge's library in it, and as many sources as a test asks for. */
export function shop(options = {}) {
  const root = mkdtempSync(join(tmpdir(), "halocast-files-"));
  const libraries = [];
  // A library reviews only when its test says so. On a slow machine, its own timer would begin a review too early.
  const library = (name, more) => {
    vi.useFakeTimers({ toFake: ["setInterval"] });
    libraries.push(libraryAt(join(root, name), more));
    vi.useRealTimers();
    return libraries.at(-1);
  };
  onTestFinished(async () => {
    await Promise.all(libraries.map((each) => each.close()));
    rmSync(root, { recursive: true });
  });
  const self = {
    root,
    library,
    folder: join(root, "edge", "films"),
    edge: library("edge", options),
    found: () => foundIn(self.folder),
    source: (version, files) => spool(library(`source-${version}`), version, files),
    open: (version, events = {}) => self.edge.open(nameOf(version), { ...NO_EVENTS, ...events }),
    /** Sends a whole version to the edge, and releases it. */
    async deliver(version, files, events) {
      const [source, store] = [await self.source(version, files), await self.open(version, events)];
      const sent = await send(source, store);
      await release(store);
      return { source, store, sent };
    },
    async restart() {
      await self.edge.close();
      await (self.edge = library("edge", options)).loaded;
    },
  };
  return self;
}
