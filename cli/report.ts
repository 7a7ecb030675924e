import { writeFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { messageOf } from "../common/base/message-of.ts";
import { timestamp } from "../common/base/wording.ts";
import { parseManifest } from "../operator/api/manifest.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { decodeHistory, type Sample } from "../operator/history/format.ts";
import type { DocumentStore } from "../operator/storage/stores.ts";
import { historyFile } from "../operator/runtimes/local/history-file.ts";
import type { ClusterFlags } from "./cluster-client.ts";
import { parsed, readContents } from "./input-file.ts";
import { reportCsv } from "./report/csv.ts";
import { reportPage } from "./report/page.ts";
import { eventLines, samplesIn, type Period } from "./report/period.ts";

export interface ReportOptions extends ClusterFlags, Period {
  readonly file?: string;
  readonly csv?: boolean;
  readonly output?: string;
}

interface ChannelHistory {
  readonly channel: string;
  readonly store: DocumentStore;
}

/** Runs `halocast report`. Only the report goes to standard output, and what it covers to standard error. */
export async function report(name: string | undefined, options: ReportOptions): Promise<void> {
  const { file, from = -Infinity, to = Infinity } = options;
  if (from >= to) throw new Error("--from must be before --to.");
  const { channel, store } = await (file === undefined ? inCluster(name, options) : besideManifest(name, file));
  const recorded = await samplesOf({ channel, store });
  const samples = samplesIn(recorded, options);
  const [first, last] = [samples[0], samples.at(-1)];
  if (!first || !last) {
    const latest = eventLines(recorded).at(-1)?.trim();
    throw new Error(`nobody watched ${channel} in that time. Its latest event is ${latest}`);
  }

  const isCsv = options.csv ?? /\.csv$/i.test(options.output ?? "");
  const text = isCsv ? reportCsv(samples) : reportPage(channel, samples);
  const output = options.output ?? (process.stdout.isTTY ? `${channel}-report.${isCsv ? "csv" : "html"}` : "-");
  await write(output, text);
  const period = `${channel} from ${timestamp(first.fromMs)} to ${timestamp(last.toMs)}`;
  console.error(output === "-" ? `The report covers ${period}.` : `Wrote ${output}, which covers ${period}.`);
  const others = options.from === undefined ? eventLines(recorded.filter((one) => !samples.includes(one))) : [];
  if (others.length > 0) console.error(["It had viewers at other times too:", ...others].join("\n"));
}

async function inCluster(name: string | undefined, flags: ClusterFlags): Promise<ChannelHistory> {
  if (!name) throw new Error("name a channel of the cluster, or give -f and the manifest of one under halocast run.");
  const { ClusterClient } = await import("./cluster-client.ts");
  return { channel: name, store: await new ClusterClient(name, flags).history() };
}

async function besideManifest(name: string | undefined, file: string): Promise<ChannelHistory> {
  const { documents, problems } = parsed(await readContents(file), parseManifest);
  if (documents.length === 0) throw new Error(problems.map((problem) => formatProblem(file, problem)).join(" "));
  const names = documents.map(({ value }) => value.metadata.name);
  const channel = name ?? (names.length === 1 ? names[0] : undefined);
  if (channel === undefined || !names.includes(channel))
    throw new Error(`name one of the channels in ${file}: ${names.join(", ")}.`);
  return { channel, store: historyFile(dirname(resolve(file)), channel) };
}

async function samplesOf({ channel, store }: ChannelHistory): Promise<Sample[]> {
  const bytes = await store.read();
  const history = bytes && decodeHistory(bytes);
  if (history === "newer") throw new Error(`a later release of Halocast wrote ${store.name}. Use that release.`);
  if (history === "damaged") throw new Error(`the history in ${store.name} is damaged. Restore it from a backup.`);
  if (history?.samples.length) return history.samples;
  throw new Error(
    `no viewer of ${channel} has been recorded in ${store.name}. Play the channel for a few seconds, and try again.`,
  );
}

async function write(output: string, text: string): Promise<void> {
  if (output === "-") {
    // Exit when the reader of the output has gone, as in `halocast report tv --csv | head`.
    process.stdout.on("error", () => process.exit(0));
    return void process.stdout.write(text);
  }
  await writeFile(output, text).catch((error: unknown) => {
    throw new Error(`cannot write ${output}: ${messageOf(error)}. Choose another file with -o.`, { cause: error });
  });
}
