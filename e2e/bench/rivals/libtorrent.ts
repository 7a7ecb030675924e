import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { generated } from "../../support/generated-files.ts";
import { output } from "../../support/tools.ts";

/** Debian's python3-libtorrent is installed for this interpreter. */
export const PYTHON = "/usr/bin/python3";
const PEER = fileURLToPath(new URL("./libtorrent-peer.py", import.meta.url));

/** Sends a file from a `FileLab`'s source to its edges by libtorrent, in a full mesh. Returns the seconds that it took. */
export async function libtorrentSeconds({ folder: parent, source, edges }, name, bytes) {
  const folderOf = (machine) => join(parent, `libtorrent-${name}`, machine.name);
  const [file, torrent] = [join(folderOf(source), "film"), join(parent, `${name}.torrent`)];
  mkdirSync(folderOf(source), { recursive: true });
  await writeFile(file, generated(name, bytes));
  await output(PYTHON, [PEER, "make", file, torrent]);
  const peers = [source, ...edges].map((machine, index, all) => {
    const args = [
      PEER,
      "run",
      torrent,
      folderOf(machine),
      machine.host,
      ...all.slice(0, index).map(({ host }) => host),
    ];
    const child = spawn("nice", ["ip", "netns", "exec", machine.name, PYTHON, ...args], {
      detached: true,
      stdio: ["pipe", "pipe", "inherit"],
    });
    return { child, closed: once(child, "close"), lines: createInterface(child.stdout)[Symbol.asyncIterator]() };
  });
  const allSay = async (word) => {
    for (const { lines } of peers)
      if ((await lines.next()).value !== word) throw new Error("a libtorrent peer has ended");
  };
  try {
    await allSay("ready");
    const startedAtMs = performance.now();
    // No peer dials another that does not know the torrent yet, since it would be refused and wait a second.
    for (const word of ["added", "done"]) {
      for (const { child } of peers) child.stdin.write("\n");
      await allSay(word);
    }
    return (performance.now() - startedAtMs) / 1000;
  } finally {
    await Promise.all(peers.map(({ child, closed }) => (child.kill("SIGKILL"), closed)));
  }
}
