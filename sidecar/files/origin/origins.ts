import { isFolder, pathOf, type FileEntry, type OriginList } from "../../../common/model/file-origins.ts";
import { PathSet } from "../../../common/model/file-paths.ts";
import { InputError } from "../../../common/source-url/input-error.ts";
import type { Buckets } from "./bucket.ts";
import { listOnDisk } from "./folder.ts";
import { HttpClients } from "./http-clients.ts";
import { HttpFile } from "./http-file.ts";
import type { OriginFile } from "./origin-file.ts";
import type { Retries } from "./retries.ts";

/** Turns the entries of `spec.files` into files, in an order that is the same on every run. */
export class Origins {
  readonly #list: OriginList;
  readonly #secretFolder: string | undefined;
  readonly #environment: NodeJS.ProcessEnv;
  readonly #clients: HttpClients;
  #buckets: Buckets | undefined;

  constructor(list: OriginList, secretFolder: string | undefined, environment: NodeJS.ProcessEnv) {
    this.#list = list;
    this.#secretFolder = secretFolder;
    this.#environment = environment;
    this.#clients = new HttpClients(secretFolder, list.trustedHosts ?? [], environment);
  }

  /** Lists all files, and checks their paths before any is read. */
  async list(retries: Retries, signal: AbortSignal): Promise<OriginFile[]> {
    const paths = new PathSet();
    const files: OriginFile[] = [];
    for (const [index, entry] of this.#list.files.entries()) {
      const place = `spec.files[${index}]`;
      for (const file of await retries.run(place, () => this.#filesOf(entry, signal), signal)) {
        const problem = paths.add(file.path);
        if (problem) throw new InputError(`${place}: ${problem}`);
        files.push(file);
      }
    }
    return files;
  }

  close(): void {
    this.#clients.close();
  }

  async #filesOf(entry: FileEntry, signal: AbortSignal): Promise<OriginFile[]> {
    const files = await this.#listOf(entry, signal);
    // An empty folder is more often a volume that is not mounted than a wish to take every edge's files away.
    if (files.length === 0 && isFolder(entry)) throw new InputError("there is no file below it. Check its URL.");
    return files;
  }

  async #listOf(entry: FileEntry, signal: AbortSignal): Promise<OriginFile[]> {
    if (entry.url.startsWith("file:")) return listOnDisk(entry);
    if (entry.url.startsWith("s3:")) {
      // Only a source that meets a bucket loads the signer and the XML parser.
      const { Buckets } = await import("./bucket.ts");
      this.#buckets ??= new Buckets(this.#list.s3, this.#clients, this.#secretFolder, this.#environment);
      return this.#buckets.list(entry, signal);
    }
    const url = URL.parse(entry.url);
    if (!url) throw new InputError("its URL is not valid.");
    const facts = { path: pathOf(entry), sha256: entry.sha256, size: undefined };
    return [new HttpFile(facts, async (download) => (await this.#clients.for(url, "web")).ask(url, download))];
  }
}
