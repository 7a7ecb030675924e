import { Command, Option } from "commander";
import type { StatusOptions } from "./status.ts";

export function statusCommand(): Command {
  return new Command("status")
    .description("show a cluster's channels: QoS, cost, the overlay, and the last scaling decision")
    .argument("[name]", "one channel; by default all in the namespace")
    .option("-n, --namespace <name>", "by default the context's")
    .addOption(new Option("-A, --all-namespaces", "look in every namespace").conflicts("namespace"))
    .option("--context <name>", "by default the current one")
    .addOption(new Option("--kubeconfig <file>", "by default ~/.kube/config").env("KUBECONFIG"))
    .option("--json", "print one JSON object a channel")
    .showHelpAfterError("Add --help for the options.")
    .action(async (name: string | undefined, options: StatusOptions) => {
      const { status } = await import("./status.ts");
      await status(name, options);
    });
}
