// The parts of file-store.test.ts that need a process of their own: one that is killed, and one with its own mounts.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";
import * as f from "../../sidecar/files/store/testing/fixtures.ts";
import { VERSIONS } from "../support/file-versions.ts";

const { scene, root, ...options } = JSON.parse(process.argv[2]);

/**
 * Kills the process before a chosen call that changes the disk. As in a power cut, what has been written at a position
 * and not synced is lost first. Times of modification are put back, so that only the syncs can protect the files.
 */
async function cutPowerAt(step) {
  const probe = await fs.promises.open(root);
  const handles = Object.getPrototypeOf(probe);
  await probe.close();
  let [steps, unsynced] = [0, []];
  const pathOf = ({ fd }) => fs.readlinkSync(`/proc/self/fd/${fd}`);
  const cut = () => {
    for (const { path, length, position } of unsynced.filter(({ path }) => fs.existsSync(path))) {
      fs.writeSync(fs.openSync(path, "r+"), Buffer.alloc(length), 0, length, position);
      fs.utimesSync(path, 1, 1);
    }
    process.kill(process.pid, "SIGKILL");
  };
  const watch = (owner, name, before = () => {}) => {
    const original = owner[name];
    owner[name] = function (...args) {
      if (++steps === step) cut();
      const after = before(this, args);
      return original.apply(this, args).then((result) => (after?.(), result));
    };
  };
  for (const name of ["mkdir", "link", "symlink", "rename", "rm"]) watch(fs.promises, name);
  watch(handles, "writeFile");
  watch(handles, "writev", (handle, [parts, position]) => {
    unsynced.push({ path: pathOf(handle), length: Buffer.concat(parts).length, position });
  });
  watch(handles, "datasync", (handle) => {
    const covered = unsynced.filter(({ path }) => path === pathOf(handle));
    return () => (unsynced = unsynced.filter((write) => !covered.includes(write)));
  });
  syncBuiltinESMExports();
}

/** Takes a version on from where the folder is, and prints how many pieces were saved, at each save. */
async function killed({ version, isTogether, step }) {
  const source = await f.libraryAt(join(root, `source-${version}`)).open(f.nameOf(version), f.NO_EVENTS);
  await cutPowerAt(step);
  const store = await f.libraryAt(join(root, "edge")).open(f.nameOf(version), f.NO_EVENTS);
  store.setTogether(isTogether);
  await f.sendPages(source, store);
  while (f.lacking(store).length > 0) {
    const batch = f.lacking(store).slice(0, 4);
    const pieces = await Promise.all(batch.map((piece) => f.call(source, "read", piece)));
    await Promise.all(batch.map((piece, nth) => f.call(store, "write", piece, pieces[nth])));
    await store.review();
    fs.writeSync(1, `${f.lacking(store).length}\n`);
  }
  await f.release(store);
}

/** Sends a second version to an edge whose disk another program has filled, and then frees the disk. */
async function full() {
  const disk = join(root, "disk");
  fs.mkdirSync(disk);
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=8m", "tmpfs", disk]);
  let edge = f.libraryAt(disk);
  const look = async () => ({ found: f.foundIn(join(disk, "films")), served: await f.servedBy(edge) });
  const sourceOf = (version) => f.spool(f.libraryAt(join(root, version)), version, VERSIONS[version]);
  const old = await edge.open(f.nameOf("1"), f.NO_EVENTS);
  await f.send(await sourceOf("1"), old);
  await f.release(old);

  const source = await sourceOf("2");
  let store = await edge.open(f.nameOf("2"), f.NO_EVENTS);
  await f.sendPages(source, store);
  fillDisk(join(disk, "filler"));
  await f.send(source, store);
  await store.review();
  const whileFull = { problem: store.problem, ...(await look()) };
  await edge.close();
  edge = f.libraryAt(disk);
  const restarted = await look();
  store = await edge.open(f.nameOf("2"), f.NO_EVENTS);
  await store.describe();
  await f.send(source, store);
  const stillFull = store.problem;

  fs.rmSync(join(disk, "filler"));
  await store.review();
  await store.describe();
  const freed = store.problem ?? null;
  await f.send(source, store);
  await f.release(store);
  console.log(JSON.stringify({ whileFull, restarted, stillFull, freed, after: await look() }));
}

function fillDisk(path) {
  try {
    fs.writeFileSync(path, Buffer.alloc(2 ** 23));
  } catch (error) {
    if (error.code !== "ENOSPC") throw error;
  }
}

const scenes = { killed, full };
await scenes[scene](options);
process.exit(0);
