import type { PoolDistribution, PoolDistributions } from "../../../proto/generated/halocast/v1/pool.ts";
import type { Handler } from "../../../common/http/routing.ts";
import { isUsableDistribution } from "../../core/pool/pool-settings.ts";
import { FileLibrary } from "../../files/store/library.ts";
import { fileRoutes } from "../../files/store/routes.ts";
import type { FaultKind } from "../../files/store/space.ts";
import { KeptTransfer, type KeptOptions } from "../files/kept-transfer.ts";
import type { Pod } from "../pod.ts";

const NO_FOLDER = "the edge has no folder for files. Start it with --files-folder";

/** The files of a pool's edge, and the transfers that bring them. It serves what it has before it has heard of its pool. */
export class Transfers {
  /** Absent if the edge has no folder for files. */
  readonly library: FileLibrary | undefined;
  readonly #pod: Pod;
  readonly #own: Pick<KeptOptions, "node" | "measuredUploadBps" | "onFailed">;
  /** By name. Invariant: those of the latest list that have a version and a source. */
  readonly #running = new Map<string, { readonly listed: string; readonly transfer: KeptTransfer }>();
  /** Resolves when the stores of stopped transfers are closed, and the files of removed ones deleted. */
  #tidied: Promise<unknown> = Promise.resolve();

  constructor(pod: Pod, own: Pick<KeptOptions, "node" | "measuredUploadBps">) {
    const { filesFolder: folder, filesSize = Infinity } = pod.options;
    const failures = pod.metrics.counter("transferFailures");
    this.#pod = pod;
    this.#own = { ...own, onFailed: () => failures.inc() };
    const errors = pod.metrics.counter("filesErrors");
    const onFault = (kind: FaultKind): void => errors.labels(kind).inc();
    this.library =
      folder === undefined
        ? undefined
        : new FileLibrary({ folder, log: pod.log, limitBytes: () => filesSize, onFault });
    pod.metrics.gauge("filesDisk", () => this.library?.usedBytes ?? 0);
  }

  get routes(): Handler[] {
    const served = this.#pod.metrics.counter("filesServed");
    return this.library ? [fileRoutes(this.library, (bytes) => served.inc(bytes))] : [];
  }

  /** The kind of NAT that a transfer has found, for an edge that has no channel to find it. */
  get nat(): string | undefined {
    return [...this.#running.values()].map(({ transfer }) => transfer.peer?.nat).find(Boolean);
  }

  /** Takes the pool's whole list. The files of a distribution that is not in it are deleted, unless the list is provisional. */
  configure({ items: distributions, isProvisional }: PoolDistributions): void {
    const flowing = distributions.filter((item) => isUsableDistribution(item) && item.version && item.registrar);
    const wanted = new Map(flowing.map((item) => [item.name, item]));
    const closed = [...this.#running].flatMap(([name, { listed, transfer }]) => {
      if (listed === JSON.stringify(wanted.get(name))) return [];
      this.#running.delete(name);
      return transfer.close();
    });
    this.#tidied = Promise.all([this.#tidied, ...closed])
      .then(() => (isProvisional ? undefined : this.library?.keepOnly(distributions.map(({ name }) => name))))
      .catch((err: unknown) => this.#pod.log.warn({ err }, "cannot delete the files of a distribution that has gone"));
    for (const [name, item] of wanted)
      if (!this.#running.has(name))
        this.#running.set(name, { listed: JSON.stringify(item), transfer: this.#start(item) });
  }

  /** Stops the transfers, and resolves when their progress is on disk. The files are still served. */
  async stop(): Promise<void> {
    const closed = [...this.#running.values()].map(({ transfer }) => transfer.close());
    this.#running.clear();
    await Promise.all([this.#tidied, ...closed]);
  }

  #start({ name, version, publicKey, registrar }: PoolDistribution): KeptTransfer {
    const openStore: KeptOptions["openStore"] = async (events) => {
      if (!this.library) throw new Error(NO_FOLDER);
      const store = await this.library.open({ name, version, publicKey }, events);
      return { store, close: () => store.close() };
    };
    return new KeptTransfer(
      this.#pod,
      { ...this.#own, distribution: name, version, registrar, openStore },
      this.#tidied,
    );
  }
}
