import { channelSchema, KIND, type Channel } from "./schema.ts";
import { parseYamlFile, type Parsed } from "./yaml-file.ts";

/** Reads the StreamChannels in a YAML or JSON file. Documents of other kinds beside them are passed over. */
export function parseManifest(bytes: Uint8Array): Parsed<Channel> {
  return parseYamlFile(bytes, {
    name: KIND,
    schema: channelSchema,
    mistaken: { kind: "Scenario", remedy: "Give it to halocast simulate." },
    claims: ({ kind, apiVersion }) =>
      kind === KIND || (typeof apiVersion === "string" && apiVersion.startsWith("halocast")),
  });
}
