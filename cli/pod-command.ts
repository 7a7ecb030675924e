// What the commands of all pods have in common.
import { InvalidArgumentError, type Command } from "commander";
import { isAddress } from "../common/base/host-port.ts";
import { servesPlayers, type PodRole } from "../common/model/role.ts";
import { joinSettings } from "../common/model/settings-parts.ts";
import type { Pod, PodOptions, Running } from "../sidecar/roles/pod.ts";
import { option, port, withOptions } from "./options.ts";

export function podCommand(program: Command, name: string, description: string): Command {
  return withOptions(program.command(name).description(description), [
    option(
      "--name <name>",
      "unique in the channel, or among the users of an invitation; by default from the host name",
    ),
    option(
      "--host <address>",
      "where peers reach this pod; by default loopback, or for an outside edge its own address",
    ),
    option("--http-port <port>", "for players, metrics and health", port).default(8080),
    option("--grpc-port <port>", "for peers", port).default(7400),
    option(
      "--outside-address <address>",
      "host:port to listen at as well, where no Service leads outside edges here",
      address,
    ).hideHelp(servesPlayers(name)),
    option("--gateway-key <key>", "shared by the gateway and the cloud pods behind it").hideHelp(servesPlayers(name)),
  ]);
}

export async function runAs(role: PodRole, options: PodOptions, start: (pod: Pod) => Running): Promise<never> {
  const { runPod } = await import("../sidecar/roles/process.ts");
  await runPod(role, options, start);
  process.exit(0);
}

export function address(text: string): string {
  if (!isAddress(text)) throw new InvalidArgumentError("Write it like tv.example.com:7400.");
  return text;
}

/** Reads `--settings`. Those that come from the environment may go on in further variables. */
export function settings<Parsed>(text: string, problemWith: (parsed: Parsed) => string | undefined): Parsed {
  let problem: string | undefined;
  try {
    const parsed = JSON.parse(
      text === process.env.HALOCAST_SETTINGS ? joinSettings(process.env, "variable") : text,
    ) as Parsed;
    problem = problemWith(parsed);
    if (!problem) return parsed;
  } catch {
    problem = "they are not Settings in JSON";
  }
  throw new InvalidArgumentError(`${problem}. Copy them from the ConfigMap that the operator made.`);
}
