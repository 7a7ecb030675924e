import type { z } from "zod";
import { parseRateBps } from "../../common/base/units.ts";
import { MAX_POOL_CHANNELS, MAX_POOL_DISTRIBUTIONS } from "../../common/model/pool.ts";
import type { Distribution } from "./distribution.ts";
import { repeatsIn } from "./fields.ts";
import type { Pool } from "./pool.ts";
import { secondAddressOf } from "./outside.ts";
import { ignoredFields, inPool, namesPool } from "./pooled-channel.ts";
import { isResourceKind, KINDS, RESOURCE_KINDS, type Resource } from "./resources.ts";
import { KIND, type Channel } from "./schema.ts";
import { slateProblem } from "./slate.ts";
import { parseYamlFile, type FileProblem, type Parsed, type Written } from "./yaml-file.ts";

/** Reads the resources in a YAML or JSON file. Documents of other kinds beside them are passed over. */
export function parseResources(bytes: Uint8Array): Parsed<Resource> {
  const parsed = parseYamlFile<Resource>(bytes, {
    name: KIND,
    schema: schemaOf,
    mistaken: { kind: "Scenario", remedy: "Give it to halocast simulate." },
    claims: ({ kind, apiVersion }) =>
      isResourceKind(kind) || (typeof apiVersion === "string" && apiVersion.startsWith("halocast")),
  });
  const problems = [...nameClashes(parsed.documents), ...excessMembers(parsed.documents)];
  return problems.length > 0 ? { documents: [], problems } : parsed;
}

/** Reads the channels in a file. One whose pool is in the file too is given as it runs in that pool. */
export function parseManifest(bytes: Uint8Array): Parsed<Channel> {
  const { documents, problems } = parseResources(bytes);
  const channels = pooledChannelsIn(documents);
  const [first] = documents;
  if (channels.length > 0 || !first) return { documents: channels, problems };
  return {
    documents: [],
    problems: [first.problemAt(["kind"], `is not ${KIND}, and no other document's is. Add one.`)],
  };
}

/** The channels among some documents. One whose pool is among them too is given as it runs in that pool. */
export function pooledChannelsIn(documents: readonly Written<Resource>[]): Written<Channel>[] {
  return channelsIn(documents).map(({ value, problemAt }) => {
    const pool = poolOf(value, documents);
    return { value: pool ? inPool(value, pool) : value, problemAt };
  });
}

export function channelsIn(documents: readonly Written<Resource>[]): Written<Channel>[] {
  return documents.filter((one): one is Written<Channel> => one.value.kind === KIND);
}

export function distributionsIn(documents: readonly Written<Resource>[]): Written<Distribution>[] {
  return documents.filter((one): one is Written<Distribution> => one.value.kind === "FileDistribution");
}

export function poolOf(member: Channel | Distribution, documents: readonly Written<Resource>[]): Pool | undefined {
  return documents
    .map(({ value }) => value)
    .find((one): one is Pool => one.kind === "EdgePool" && namesPool(member, one));
}

/** Warns of what is amiss between a file's channels and their pools. A file with no pool may have them elsewhere. */
export function poolWarnings(documents: readonly Written<Resource>[]): FileProblem[] {
  const hasPools = documents.some(({ value }) => value.kind === "EdgePool");
  const ofPools = documents
    .filter(({ value: { kind, spec } }) => kind === "EdgePool" && spec.outside && secondAddressOf(spec.outside))
    .map(({ problemAt }) =>
      problemAt(["spec", "outside", "cloud"], "has no effect. A pool's edges reach every pod at outside.registrar."),
    );
  const ofChannels = channelsIn(documents).flatMap(({ value: channel, problemAt }) => {
    const { edge, source } = channel.spec;
    const pool = poolOf(channel, documents);
    const warnings = ignoredFields(channel.spec).map(({ path, instead }) =>
      problemAt(["spec", ...path], `has no effect in a pool. Set spec.${instead} of the EdgePool ${edge.pool}.`),
    );
    if (edge.pool !== undefined && hasPools && !pool)
      warnings.push(
        problemAt(["spec", "edge", "pool"], "names no pool of this file. The channel waits until one exists."),
      );
    if (pool && parseRateBps(source.bitrate) > parseRateBps(pool.spec.maxBitrate)) {
      const message = `is over spec.maxBitrate of the EdgePool ${edge.pool}, whose edges would stop the channel. Raise that.`;
      warnings.push(problemAt(["spec", "source", "bitrate"], message));
    }
    const slateFault =
      pool &&
      slateProblem(
        channel,
        distributionsIn(documents).map(({ value }) => value),
      );
    if (slateFault) warnings.push(problemAt(["spec", "playout", "slate", slateFault.field], slateFault.message));
    return warnings;
  });
  const ofDistributions = distributionsIn(documents)
    .filter(({ value }) => hasPools && !poolOf(value, documents))
    .map(({ problemAt }) =>
      problemAt(["spec", "pool"], "names no pool of this file. The files wait until one exists."),
    );
  return [...ofPools, ...ofChannels, ...ofDistributions];
}

/** Warns of a document that has an earlier one's name. `kubectl apply` takes both, and keeps only the last. */
export function repeatedResources(documents: readonly Written<Resource>[]): FileProblem[] {
  const message = "is the name of an earlier document, which this one would replace. Rename one.";
  return repeatsIn(documents.map(({ value: { metadata } }) => `${metadata.namespace}/${metadata.name}`)).flatMap(
    (index) => documents[index]?.problemAt(["metadata", "name"], message) ?? [],
  );
}

/** The schema of a kind. A misspelt kind gets that of the kind which it seems to mean, so that the remedy fits. */
function schemaOf(kind: unknown): z.ZodType<Resource> {
  const meant = RESOURCE_KINDS.find((one) => typeof kind === "string" && kind.toLowerCase().includes(KINDS[one].noun));
  return KINDS[meant ?? KIND].schema;
}

/** Finds two kinds of resource with one name. Their objects are named after them, and would clash. */
function nameClashes(documents: readonly Written<Resource>[]): FileProblem[] {
  const kinds = new Map<string, Resource["kind"]>();
  return documents.flatMap(({ value: { kind, metadata }, problemAt }) => {
    const key = `${metadata.namespace}/${metadata.name}`;
    const earlier = kinds.get(key) ?? kind;
    kinds.set(key, earlier);
    const message = `is the name of a ${KINDS[earlier].noun} too, and their objects would clash. Rename one.`;
    return earlier === kind ? [] : problemAt(["metadata", "name"], message);
  });
}

/** Finds the first channel, and the first distribution, too many of each pool. */
function excessMembers(documents: readonly Written<Resource>[]): FileProblem[] {
  const counts = new Map<string, number>();
  return documents.flatMap(({ value: { kind, metadata, spec }, problemAt }) => {
    if (kind === "EdgePool") return [];
    const [pool, field, most] =
      kind === KIND
        ? [spec.edge.pool, ["edge", "pool"], MAX_POOL_CHANNELS]
        : [spec.pool, ["pool"], MAX_POOL_DISTRIBUTIONS];
    const key = `${kind}/${metadata.namespace}/${pool}`;
    counts.set(key, (counts.get(key) ?? 0) + 1);
    if (pool === undefined || counts.get(key) !== most + 1) return [];
    const message = `names a pool that has ${most} ${KINDS[kind].noun}s already, which is the most. Name another.`;
    return problemAt(["spec", ...field], message);
  });
}
