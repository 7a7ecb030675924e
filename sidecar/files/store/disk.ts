// The store's access to the disk. libuv has four threads, and live streams need one for DNS and rewind at any time.
import { chmod, lstat, mkdir, open, readdir, rename, rm, type FileHandle } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Semaphore } from "../../../common/base/semaphore.ts";

/** Reads and writes of pieces, over all distributions. */
const transfers = new Semaphore(2);
/** Calls that may take seconds: syncs and removals. */
const slowCalls = new Semaphore(1);

export const FILE_MODE = 0o644;
const FOLDER_MODE = 0o755;

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** For `catch`: gives nothing if a path does not exist, and throws any other error again. */
export function ifMissing(error: unknown): undefined {
  if (codeOf(error) !== "ENOENT" && codeOf(error) !== "ENOTDIR") throw error;
  return undefined;
}

/** Reads a range. The result is shorter if the file ends first. */
export async function readAt(handle: FileHandle, position: number, length: number): Promise<Buffer> {
  return (await readPartsAt(handle, position, [length]))[0] as Buffer;
}

/** Reads a range into parts of these lengths, with one call. The parts are shorter, or empty, if the file ends first. */
export function readPartsAt(handle: FileHandle, position: number, lengths: readonly number[]): Promise<Buffer[]> {
  return transfers.run(async () => {
    const parts = lengths.map((length) => Buffer.allocUnsafe(length));
    let { bytesRead: left } = await handle.readv(parts, position);
    return parts.map((part) => {
      const filled = part.subarray(0, left);
      left -= filled.length;
      return filled;
    });
  });
}

/** Writes the parts one after another. That takes one call, unless the system takes only some of the bytes. */
export function writeAt(handle: FileHandle, position: number, parts: readonly Uint8Array[]): Promise<void> {
  return transfers.run(async () => {
    let { bytesWritten: at } = await handle.writev(parts, position);
    if (at === parts.reduce((sum, { length }) => sum + length, 0)) return;
    const data = Buffer.concat(parts);
    while (at < data.length) at += (await handle.write(data, at, data.length - at, position + at)).bytesWritten;
  });
}

export function syncData(handle: FileHandle): Promise<void> {
  return slowCalls.run(() => handle.datasync());
}

/** Makes the names in a folder outlast a power cut. */
export async function syncFolder(path: string): Promise<void> {
  const handle = await open(path, "r");
  await slowCalls.run(() => handle.sync()).finally(() => handle.close());
}

/** Makes a folder and its parents, which every user can read whatever the umask, and which outlast a power cut. */
export async function makeFolder(path: string, isSynced = true): Promise<void> {
  try {
    await mkdir(path);
  } catch (error) {
    if (codeOf(error) === "EEXIST") return;
    if (codeOf(error) !== "ENOENT") throw error;
    await makeFolder(dirname(path), isSynced);
    await mkdir(path, { recursive: true });
  }
  await chmod(path, FOLDER_MODE);
  if (isSynced) await syncFolder(dirname(path));
}

/** Replaces a file so that a power cut leaves the old text or the new. */
export async function replaceFile(path: string, text: string): Promise<void> {
  const handle = await open(`${path}.new`, "w", FILE_MODE);
  try {
    await handle.writeFile(text);
    await syncData(handle);
  } finally {
    await handle.close();
  }
  await rename(`${path}.new`, path);
  await syncFolder(dirname(path));
}

/** Removes a file or a folder, one name at a time. `rm` alone would queue all of a folder's names in libuv at once. */
export async function remove(path: string): Promise<void> {
  const stats = await lstat(path).catch(ifMissing);
  if (stats?.isDirectory()) for (const name of await readdir(path)) await remove(join(path, name));
  if (stats) await slowCalls.run(() => rm(path, { recursive: true, force: true }));
}
