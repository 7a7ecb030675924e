import { readFileSync } from "node:fs";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Logger } from "pino";
import type { CarriedChannel } from "../../../proto/generated/halocast/v1/pool.ts";
import { isAddress, splitRoute } from "../../../common/base/host-port.ts";
import { Semaphore } from "../../../common/base/semaphore.ts";
import { MAX_POOL_CHANNELS } from "../../../common/model/pool.ts";
import { codeOf } from "../../../common/source-url/input-error.ts";
import { isUsableChannel } from "../../core/pool/pool-settings.ts";
import type { ChannelMemory } from "../slate.ts";

/** No distribution has such a name, so the file can lie beside their folders. */
const FILE = ".pool.json";
const FORMAT = 1;

export interface RememberedChannel {
  readonly channel: CarriedChannel;
  readonly memory: ChannelMemory;
}

/** Keeps a pool's channels on an edge's disk, so that the edge knows them after a restart with no registrar in reach. */
export class PoolMemory {
  readonly #path: string | undefined;
  readonly #pool: string;
  readonly #log: Pick<Logger, "warn">;
  readonly #writes = new Semaphore(1);
  #written = "";
  /** Whether the channels may differ from those in the file. */
  #isStale = false;
  #fault = "";

  /** With no folder, nothing is kept. */
  constructor(folder: string | undefined, pool: string, log: Pick<Logger, "warn">) {
    this.#path = folder === undefined ? undefined : join(folder, FILE);
    this.#pool = pool;
    this.#log = log;
  }

  /** The channels that an earlier process had. A file that is damaged, or is another pool's, gives nothing. */
  recall(): RememberedChannel[] | undefined {
    if (!this.#path) return undefined;
    try {
      this.#written = readFileSync(this.#path, "utf8");
      const kept = JSON.parse(this.#written) as { format: unknown; pool: unknown; channels: RememberedChannel[] };
      if (kept.format !== FORMAT || kept.pool !== this.#pool) return undefined;
      if (kept.channels.length > MAX_POOL_CHANNELS || !kept.channels.every(isSound)) throw new SyntaxError();
      return kept.channels;
    } catch (error) {
      const cause = codeOf(error);
      if (cause !== "ENOENT") this.#log.warn({ path: this.#path, cause }, "cannot read the remembered channels");
      return undefined;
    }
  }

  /** Notes that the channels have changed, so that the next `keep` writes them. */
  markStale(): void {
    this.#isStale = true;
  }

  /** Reads and writes the channels, but only if they have changed. After a failure, the next call tries again. */
  keep(read: () => readonly RememberedChannel[]): void {
    const path = this.#path;
    if (!path || !this.#isStale || this.#writes.jobs > 0) return;
    this.#isStale = false;
    const text = JSON.stringify({ format: FORMAT, pool: this.#pool, channels: read() });
    if (text !== this.#written) void this.#writes.run(() => this.#write(path, text));
  }

  async #write(path: string, text: string): Promise<void> {
    try {
      await mkdir(dirname(path), { recursive: true });
      await writeFile(`${path}.new`, text, { mode: 0o600, flush: true });
      await rename(`${path}.new`, path);
      [this.#written, this.#fault] = [text, ""];
    } catch (error) {
      const cause = codeOf(error);
      if (cause !== this.#fault)
        this.#log.warn({ path, cause }, "cannot remember the channels for a start with no WAN");
      this.#fault = cause;
      this.#isStale = true;
    }
  }
}

function isSound({ channel, memory: { playbackKey = "", pushUrls, shape } }: RememberedChannel): boolean {
  const { name, uid, registrar, slate = { distribution: "", path: "" } } = channel;
  const texts = [name, uid, registrar, slate.distribution, slate.path, playbackKey, shape.ladder, ...pushUrls];
  return (
    texts.every((text) => typeof text === "string") &&
    isUsableChannel(channel) &&
    isAddress(splitRoute(registrar).hostPort) &&
    shape.targetDurationMs >= 0
  );
}
