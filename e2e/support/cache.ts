import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";

/**
 * Returns the path of a file or a folder, which `make` creates unless it is there. Several processes may ask at once,
 * so each makes its own copy under a name of its own, and moves it into place when it is whole.
 */
export async function cached(path, make) {
  if (existsSync(path)) return path;
  mkdirSync(dirname(path), { recursive: true });
  const temporary = mkdtempSync(`${path}.part-`);
  try {
    const made = join(temporary, basename(path));
    await make(made);
    if (!existsSync(path)) moveUnlessThere(made, path);
  } finally {
    rmSync(temporary, { recursive: true, force: true });
  }
  return path;
}

function moveUnlessThere(from, to) {
  try {
    renameSync(from, to);
  } catch (error) {
    if (error.code !== "ENOTEMPTY") throw error;
  }
}
