import { hostname } from "node:os";
import { InvalidArgumentError, Option, type Command } from "commander";
import type { OperatorFlags } from "../operator/process.ts";
import type { PodDefaults } from "../operator/specs/build-inputs.ts";
import { option, port, wholeNumber, withOptions } from "./options.ts";

const DEFAULTABLE = ["imagePullPolicy", "imagePullSecrets", "resources", "tolerations"];

export function addOperatorCommand(program: Command): void {
  const command = program.command("operator").description("run the channels, pools and distributions of a cluster");
  withOptions(command, [
    option("--image <image>", "the image of the channels' pods").makeOptionMandatory(),
    option("--pod-defaults <json>", `for those pods: ${DEFAULTABLE.join(", ")}`, podDefaults),
    option("--watch-namespaces <names>", "separated by commas; all by default", names),
    option("--ignore-nodes", "do not read zones, uploads and cordons from nodes"),
    option("--network-policies", "give each channel a NetworkPolicy"),
    option(
      "--api-requests-per-second <count>",
      "the most that it sends the API server for its channels",
      wholeNumber(1, 10_000),
    ).default(200),
    option(
      "--concurrent-upgrades <count>",
      "the most channels that change to a new image at once",
      wholeNumber(1, 10_000),
    ).default(3),
    option("--installation <name>", "of the operator's Deployment and Lease").default("halocast"),
    option("--namespace <name>", "where those are; by default the context's"),
    option("--name <name>", "unique among replicas").default(`${hostname()}-${process.pid}`, "host name and process"),
    option("--webhook-configuration <name>", "serve sidecar injection for this MutatingWebhookConfiguration"),
    option("--webhook-port <port>", "for the API server", port).default(9443),
    option("--http-port <port>", "for metrics and health", port).default(8080),
    new Option("--kubeconfig <file>", "needed outside a cluster").env("KUBECONFIG"),
  ]).action(async (flags: OperatorFlags) => {
    const { runOperator } = await import("../operator/process.ts");
    await runOperator(flags);
    process.exit(0);
  });
}

function names(text: string): string[] {
  const list = text.split(",").map((name) => name.trim());
  if (list.every((name) => /^[a-z0-9][-a-z0-9]{0,62}$/.test(name))) return [...new Set(list)];
  throw new InvalidArgumentError("Write the namespaces like live,signage.");
}

function podDefaults(text: string): PodDefaults {
  try {
    const parsed = JSON.parse(text) as PodDefaults;
    if (text.trim().startsWith("{") && Object.keys(parsed).every((key) => DEFAULTABLE.includes(key))) return parsed;
  } catch {
    // Text that is not JSON gets the error below.
  }
  throw new InvalidArgumentError(`Write a JSON object with any of ${DEFAULTABLE.join(", ")}.`);
}
