// Gathers what the plan of each distribution in a manifest needs: its pool, its edges and its size.
import { messageOf } from "../../common/base/message-of.ts";
import type { Distribution } from "../../operator/api/distribution.ts";
import { distributionsIn, poolOf } from "../../operator/api/manifest.ts";
import type { Resource } from "../../operator/api/resources.ts";
import { siteCount, type Sites } from "../../operator/api/schedule.ts";
import type { FileProblem, Written } from "../../operator/api/yaml-file.ts";
import { quote } from "../../operator/yaml/quoting.ts";
import type { FileSetting } from "./files.ts";

export interface FileOptions {
  readonly file: string;
  readonly edges?: number;
  readonly sites?: Sites;
  readonly size?: ReadonlyMap<string, number>;
  readonly askOrigin?: boolean;
  readonly start?: number;
}

type Gathered = Omit<FileSetting, "liveBps"> & { readonly distribution: Distribution };

export async function fileSettingsOf(
  resources: readonly Written<Resource>[],
  options: FileOptions,
  nowMs: number,
): Promise<{ settings: Gathered[]; problems: FileProblem[] }> {
  const { file, sites, size, askOrigin = false, start: startMs = nowMs } = options;
  const distributions = distributionsIn(resources);
  if (resources.length > 0) checkOptions(distributions, options);
  const settings: Gathered[] = [];
  const problems: FileProblem[] = [];
  for (const { value: distribution, problemAt } of distributions) {
    const pool = poolOf(distribution, resources);
    const edges = options.edges ?? (pool?.spec.replicas || siteCount(sites));
    if (edges === 0) {
      problems.push(problemAt(["spec", "pool"], "gives no edges to plan for. Add --edges."));
      continue;
    }
    let bytes = size?.get(distribution.metadata.name) ?? size?.get("");
    try {
      // The clients for origins are loaded only if they are needed.
      bytes ??= await (await import("./file-sizes.ts")).sizeOfFiles(distribution.spec, file, askOrigin);
      settings.push({ distribution, pool, edges, sites, bytes, startMs });
    } catch (error) {
      problems.push(problemAt(["spec", "files"], messageOf(error)));
    }
  }
  return { settings, problems };
}

function checkOptions(distributions: readonly Written<Distribution>[], { size, askOrigin, start }: FileOptions): void {
  if (distributions.length === 0 && (size || askOrigin || start !== undefined))
    throw new Error("--size, --ask-origin and --start are for a FileDistribution, and the file has none. Remove them.");
  const names = distributions.map(({ value }) => value.metadata.name);
  const unknown = [...(size?.keys() ?? [])].find((name) => name !== "" && !names.includes(name));
  if (unknown) throw new Error(`--size names ${quote(unknown)}, which is no distribution of the file. Check the name.`);
}
