import { readFile, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { isPublicKey } from "../../../common/identity/keys.ts";
import type { Manifest } from "../manifest/manifest.ts";
import { sha256 } from "../manifest/page.ts";
import { Bits } from "./bits.ts";
import { ifMissing, makeFolder, remove, replaceFile } from "./disk.ts";
import { PageLog } from "./page-log.ts";
import { Pieces } from "./pieces.ts";

export const DISK_FORMAT = 1;
export const VERSION_ID = /^[\da-f]{16}$/;

const STATE_FILE = "state.json";

export interface VersionName {
  /** The distribution's name. */
  readonly name: string;
  readonly version: string;
  /** The key that signs the manifest, in base64 DER. */
  readonly publicKey: string;
}

/** The content of `state.json`. Bytes and sets are in base64. */
interface State {
  readonly format: number;
  readonly publicKey: string;
  readonly sequence: number;
  readonly held?: string | undefined;
  readonly shown?: string | undefined;
  readonly releaseProof?: string | undefined;
  readonly isReleased?: boolean | undefined;
}

/** The name of a version's folder. */
export function idOf({ version, publicKey }: VersionName): string {
  return sha256(Buffer.from(`${version} ${publicKey}`)).toString("hex", 0, 8);
}

/** One version's folder. Invariant: `state.json` names only pages and pieces that were synced before it was written. */
export class StoredVersion {
  readonly id: string;
  readonly log: PageLog;
  readonly pieces: Pieces;
  /** Orders a distribution's versions. The one that was opened last has the highest. */
  sequence: number;
  /** The indexes of the files that were shown before the release. */
  shown: Bits;
  /** Present once the version is to be released. It may be empty. */
  releaseProof: Uint8Array | undefined;
  /** Whether the version has replaced all earlier ones. */
  isReleased: boolean;
  readonly #folder: string;
  readonly #publicKey: string;
  #saved = "";

  private constructor(folder: string, state: State, log: PageLog, savedAtMs: number) {
    this.id = basename(folder);
    this.log = log;
    this.pieces = new Pieces(join(folder, "data"), log, new Bits(state.held), savedAtMs);
    this.sequence = state.sequence;
    this.shown = new Bits(state.shown);
    this.releaseProof = state.releaseProof === undefined ? undefined : Buffer.from(state.releaseProof, "base64");
    this.isReleased = state.isReleased === true;
    this.#folder = folder;
    this.#publicKey = state.publicKey;
    this.#saved = this.#summary(this.shown);
  }

  /** Opens a version that is on disk. Gives nothing if its state is missing or damaged, and throws if it is too new. */
  static async load(folder: string): Promise<StoredVersion | undefined> {
    const path = join(folder, STATE_FILE);
    const state = parseState(await readFile(path, "utf8").catch(ifMissing));
    if (state && state.format > DISK_FORMAT)
      throw new Error(
        `${folder} has format ${state.format}, which is too new. Upgrade the edge, or delete that folder.`,
      );
    if (!state || !isUsable(state)) return undefined;
    const { mtimeMs } = await stat(path);
    return new StoredVersion(folder, state, await PageLog.open(join(folder, "pages"), state.publicKey), mtimeMs);
  }

  static async create(folder: string, publicKey: string): Promise<StoredVersion> {
    const state = { format: DISK_FORMAT, publicKey, sequence: 0 };
    await makeFolder(folder);
    return new StoredVersion(folder, state, await PageLog.open(join(folder, "pages"), publicKey), 0);
  }

  get manifest(): Manifest {
    return this.log.manifest;
  }

  /** Syncs pages and pieces, and then records them, if anything has changed. Calls must not overlap. */
  async save(shown = this.shown): Promise<void> {
    const summary = this.#summary(shown);
    if (summary === this.#saved) return;
    const held = await this.pieces.sync();
    await this.log.sync();
    const state: State = {
      format: DISK_FORMAT,
      publicKey: this.#publicKey,
      sequence: this.sequence,
      held: held.toJSON(),
      shown: shown.toJSON(),
      releaseProof: this.releaseProof && Buffer.from(this.releaseProof).toString("base64"),
      isReleased: this.isReleased,
    };
    await replaceFile(join(this.#folder, STATE_FILE), JSON.stringify(state));
    this.#saved = summary;
  }

  /** Downloads that are in progress go on, from their own descriptors. */
  async close(): Promise<void> {
    this.log.onLost = () => {};
    this.pieces.close();
    await this.log.release();
  }

  /** The state goes first, so that a removal which is cut short leaves no version. */
  async remove(): Promise<void> {
    await this.close();
    await remove(join(this.#folder, STATE_FILE));
    await remove(this.#folder);
  }

  #summary(shown: Bits): string {
    const { sequence, isReleased, releaseProof, pieces, manifest } = this;
    return JSON.stringify([sequence, isReleased, releaseProof?.length, pieces.changes, manifest.pages, shown]);
  }
}

function parseState(text = ""): State | undefined {
  try {
    return (JSON.parse(text) as State | null) ?? undefined;
  } catch {
    return undefined;
  }
}

function isUsable({ format, publicKey, sequence, held = "", shown = "", releaseProof = "" }: State): boolean {
  const hasTexts = [publicKey, held, shown, releaseProof].every((field) => typeof field === "string");
  const isValid = format === DISK_FORMAT && Number.isInteger(sequence) && hasTexts;
  return isValid && isPublicKey(Buffer.from(publicKey, "base64"));
}
