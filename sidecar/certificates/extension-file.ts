import { accessSync, constants, mkdirSync, readFileSync } from "node:fs";
import { rename, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Logger } from "pino";
import type { HeldExtension } from "../../proto/generated/halocast/v1/enrolment.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { timestamp } from "../../common/base/wording.ts";
import { MAX_EXTENSION_LENGTH } from "../../common/identity/extension.ts";

/** Holds an edge's newest extension of its invitation, and keeps it in the state folder so that it outlasts a reboot. */
export class ExtensionFile {
  readonly #file: string | undefined;
  readonly #warn: (cause: string) => void;
  #token = "";
  #isKept = false;

  constructor(folder: string | undefined, id: string, invitedUntilMs: number, log: Logger) {
    this.#file = folder ? join(folder, `${id}.extension`) : undefined;
    this.#warn = (cause) =>
      log.warn(
        `the renewals of the invitation are not kept, because ${cause}. If this edge restarts after ${timestamp(invitedUntilMs)}, it may be shut out. Give --state-folder a folder that it can write to.`,
      );
    if (this.#file) this.#open(this.#file);
    else this.#warn("the edge has no state folder");
  }

  get held(): HeldExtension {
    return { token: this.#token, isKept: this.#isKept };
  }

  /** Takes a new extension, if there is one. A write that has failed is tried again at each call. */
  async keep(token: string | undefined): Promise<void> {
    this.#token = token ?? this.#token;
    if (!this.#file || !this.#token || (this.#isKept && token === undefined)) return;
    const draft = `${this.#file}.new`;
    try {
      // A loss of power then leaves either the old extension or the new one.
      await writeFile(draft, this.#token, { mode: 0o600, flush: true });
      await rename(draft, this.#file);
      this.#isKept = true;
    } catch (error) {
      if (this.#isKept) this.#warn(`${this.#file} cannot be written (${messageOf(error)})`);
      this.#isKept = false;
    }
  }

  #open(file: string): void {
    try {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      this.#token = readIfThere(file).trim().slice(0, MAX_EXTENSION_LENGTH);
      accessSync(dirname(file), constants.W_OK);
      this.#isKept = true;
    } catch (error) {
      this.#warn(`${dirname(file)} cannot be used (${messageOf(error)})`);
    }
  }
}

function readIfThere(file: string): string {
  try {
    return readFileSync(file, "latin1");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return "";
    throw error;
  }
}
