import { writeFileSync } from "node:fs";
import { stringify } from "yaml";
import { customResourceDefinition } from "../operator/channel/crd.ts";

const notice = "# Generated from operator/channel/ by `npm run generate`.\n";
const yaml = stringify(customResourceDefinition(), { lineWidth: 0, version: "1.1" });
writeFileSync("crds/streamchannels.halocast.io.yaml", notice + yaml);
