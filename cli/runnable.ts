import { repeatsIn } from "../operator/api/fields.ts";
import { channelsIn } from "../operator/api/manifest.ts";
import { KINDS, type Resource } from "../operator/api/resources.ts";
import { limitsOf } from "../operator/api/scaling-limits.ts";
import type { Channel } from "../operator/api/schema.ts";
import type { FileProblem, Parsed, Written } from "../operator/api/yaml-file.ts";
import { SECTIONS } from "../operator/specs/pod-template.ts";
import { credentialSource } from "../sidecar/bucket/credentials/choice.ts";

/** The most pods on one machine. Each is a process of about 80 MB. */
const MAX_LOCAL_PODS = 200;

/** Fits a manifest's resources to this machine, or gives the problems that prevent running them. */
export function runnable(
  { documents, problems: invalid }: Parsed<Resource>,
  running: readonly Resource[] = [],
): { resources: Resource[]; problems: FileProblem[] } {
  const problems = [
    ...invalid,
    ...repeatedNames(documents),
    ...tooManyPods(documents),
    ...channelsIn(documents).flatMap(missingBucketKeys),
    ...renaming(documents, running),
  ];
  const resources = documents.map(({ value }) => fitted(value));
  return { resources: problems.length > 0 ? [] : resources, problems };
}

/** Removes a resource's `podTemplate` fields, since a process has no volumes, images or neighbours. */
function fitted(resource: Resource): Resource {
  if (resource.kind === "StreamChannel") return withLocalPortal(withoutPodOverrides(resource));
  if (resource.kind === "EdgePool")
    return { ...resource, spec: { ...resource.spec, podTemplate: undefined, registrar: undefined } };
  const { source, angels } = resource.spec;
  const plain = { source: { ...source, podTemplate: undefined }, angels: { ...angels, podTemplate: undefined } };
  return { ...resource, spec: { ...resource.spec, ...plain } };
}

/** Finds documents with one name. Even in two namespaces, their pods and folders would have the same names here. */
function repeatedNames(documents: readonly Written<Resource>[]): FileProblem[] {
  return repeatsIn(documents.map(({ value }) => value.metadata.name)).flatMap(
    (index) =>
      documents[index]?.problemAt(["metadata", "name"], "is the name of an earlier document. Rename one.") ?? [],
  );
}

/** Blames the document with the most pods, if all of them together have too many. */
function tooManyPods(documents: readonly Written<Resource>[]): FileProblem[] {
  const podsOf = ({ value: { kind, spec } }: Written<Resource>): number => {
    if (kind === "EdgePool") return spec.replicas ?? 1;
    if (kind === "FileDistribution") return spec.angels.min;
    const { angel, helper } = limitsOf(spec).pods;
    return (spec.edge.pool === undefined ? (spec.edge.replicas ?? 1) : 0) + angel.min + helper.min;
  };
  const pods = documents.reduce((sum, one) => sum + podsOf(one), 0);
  const [largest] = documents.toSorted((a, b) => podsOf(b) - podsOf(a));
  if (!largest || pods <= MAX_LOCAL_PODS) return [];
  const asks = documents.length > 1 ? "brings the file to" : "asks for";
  const problem = `${asks} ${pods} edges, angels and helpers, and one machine runs at most ${MAX_LOCAL_PODS}. Lower it.`;
  const fields = { EdgePool: ["replicas"], StreamChannel: ["edge", "replicas"], FileDistribution: ["angels", "min"] };
  return [largest.problemAt(["spec", ...fields[largest.value.kind]], problem)];
}

function missingBucketKeys({ value: { spec }, problemAt }: Written<Channel>): FileProblem[] {
  const { bucket } = spec.store;
  const hasKeys = process.env.AWS_ACCESS_KEY_ID && process.env.AWS_SECRET_ACCESS_KEY;
  if (!bucket || hasKeys || (!bucket.secretName && credentialSource(process.env, { ...bucket, podName: "" })))
    return [];
  const remedy = "Start halocast run with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in its environment.";
  return [problemAt(["spec", "store", "bucket"], `has no keys, since there is no Secret here. ${remedy}`)];
}

/** Refuses a new name for a file's only document. That is more likely a slip than a wish to end all that runs. */
function renaming(documents: readonly Written<Resource>[], running: readonly Resource[]): FileProblem[] {
  const [[next], [old]] = [documents, running];
  if (documents.length !== 1 || running.length !== 1 || !old || next?.value.kind !== old.kind) return [];
  if (next.value.metadata.name === old.metadata.name) return [];
  const remedy = `Change it back to ${old.metadata.name}, or start halocast run again.`;
  return [next.problemAt(["metadata", "name"], `cannot change while the ${KINDS[old.kind].noun} runs. ${remedy}`)];
}

/** Fits a portal to this machine, which has no proxy. The machine is the one node, so the Service's port is a node port. */
function withLocalPortal(channel: Channel): Channel {
  const { portal } = channel.spec;
  if (!portal) return channel;
  const service = {
    type: "NodePort" as const,
    nodePort: portal.service?.port,
    httpsNodePort: portal.service?.httpsPort,
  };
  return {
    ...channel,
    spec: { ...channel.spec, portal: { ...portal, service, url: undefined, ingress: undefined, httpRoute: undefined } },
  };
}

function withoutPodOverrides(channel: Channel): Channel {
  const sections = Object.values(SECTIONS)
    .filter((name) => channel.spec[name])
    .map((name) => [name, { ...channel.spec[name], podTemplate: undefined }]);
  return { ...channel, spec: { ...channel.spec, ...(Object.fromEntries(sections) as object) } };
}
