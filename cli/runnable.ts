import { limitsOf } from "../operator/api/scaling-limits.ts";
import type { Channel } from "../operator/api/schema.ts";
import type { FileProblem, Parsed } from "../operator/api/yaml-file.ts";
import { SECTIONS } from "../operator/specs/pod-template.ts";
import { credentialSource } from "../sidecar/bucket/credentials/choice.ts";

/** The most pods on one machine. Each is a process of about 80 MB. */
const MAX_LOCAL_PODS = 200;

/** Returns the one channel that `halocast run` takes from a manifest, or the problems that prevent running it. */
export function runnable(manifest: Parsed<Channel>, running?: Channel): Channel | FileProblem[] {
  const [first, second] = manifest.documents;
  if (!first) return manifest.problems;
  if (second) {
    return [
      second.problemAt(["metadata", "name"], "is a second channel, and run takes one. Give it a file of its own."),
    ];
  }
  const { value: channel, problemAt } = first;
  const { angel, helper } = limitsOf(channel.spec).pods;
  const pods = (channel.spec.edge.replicas ?? 1) + angel.min + helper.min;
  if (pods > MAX_LOCAL_PODS) {
    const problem = `asks for ${pods} edges, angels and helpers, and one machine runs at most ${MAX_LOCAL_PODS}. Lower it.`;
    return [problemAt(["spec", "edge", "replicas"], problem)];
  }
  const { bucket } = channel.spec.store;
  const hasKeys = process.env.AWS_ACCESS_KEY_ID && process.env.AWS_SECRET_ACCESS_KEY;
  if (bucket && !hasKeys && (bucket.secretName || !credentialSource(process.env, { ...bucket, podName: "" }))) {
    const remedy = "Start halocast run with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in its environment.";
    return [problemAt(["spec", "store", "bucket"], `has no keys, since there is no Secret here. ${remedy}`)];
  }
  if (running && channel.metadata.name !== running.metadata.name) {
    const remedy = `Change it back to ${running.metadata.name}, or start halocast run again.`;
    return [problemAt(["metadata", "name"], `cannot change while the channel runs. ${remedy}`)];
  }
  const generation = (running?.metadata.generation ?? 0) + 1;
  return {
    ...withLocalPortal(withoutPodOverrides(channel)),
    metadata: { ...(running ?? channel).metadata, generation },
  };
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

/** Removes a channel's `podTemplate` fields, since a process has no volumes, images or neighbours. */
function withoutPodOverrides(channel: Channel): Channel {
  const sections = Object.values(SECTIONS)
    .filter((name) => channel.spec[name])
    .map((name) => [name, { ...channel.spec[name], podTemplate: undefined }]);
  return { ...channel, spec: { ...channel.spec, ...(Object.fromEntries(sections) as object) } };
}
