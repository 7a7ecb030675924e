// The commands that `halocast` and the kubectl plugin share.
import { Command, InvalidArgumentError, Option } from "commander";
import { parseDurationMs } from "../common/base/units.ts";
import { EDGE_STATES } from "../common/model/roster.ts";
import type { EdgesOptions } from "./edges.ts";
import { upload, timeMs, wholeNumber } from "./options.ts";
import type { ReportOptions } from "./report.ts";
import type { StatusOptions } from "./status.ts";
import type { TokenOptions } from "./token.ts";

const DAY_MS = 86_400_000;
const MOST_DAYS = 3650;

const namespaceOption = (): Option => new Option("-n, --namespace <name>", "by default the context's");
const contextOption = (): Option => new Option("--context <name>", "by default the current one");
const kubeconfigOption = (): Option => new Option("--kubeconfig <file>", "by default ~/.kube/config").env("KUBECONFIG");

export function statusCommand(): Command {
  return new Command("status")
    .description("show a cluster's channels, pools and distributions: QoS, progress, cost and scaling")
    .argument("[name]", "one channel or pool; by default all in the namespace")
    .addOption(namespaceOption())
    .addOption(new Option("-A, --all-namespaces", "look in every namespace").conflicts("namespace"))
    .addOption(contextOption())
    .addOption(kubeconfigOption())
    .option("--json", "print one JSON object for each")
    .showHelpAfterError("Add --help for the options.")
    .action(async (name: string | undefined, options: StatusOptions) => {
      const { status } = await import("./status.ts");
      await status(name, options);
    });
}

export function reportCommand(): Command {
  return new Command("report")
    .description("write a page on an event: who watched, how well, the WAN bytes saved and the cost")
    .argument("[name]", "the channel")
    .option("-f, --file <file>", "the manifest of a channel that runs or ran under halocast run")
    .option(
      "--from <time>",
      "as in 2027-03-01T09:00, or 2h for that long ago; by default the last event's start",
      timeMs,
    )
    .option("--to <time>", "likewise; by default now", timeMs)
    .option("--csv", "write CSV instead of HTML")
    .option("-o, --output <file>", "by default standard output, or NAME-report.html if that is a terminal")
    .addOption(namespaceOption().conflicts("file"))
    .addOption(contextOption().conflicts("file"))
    .addOption(kubeconfigOption())
    .showHelpAfterError("Add --help for the options.")
    .action(async (name: string | undefined, options: ReportOptions) => {
      const { report } = await import("./report.ts");
      await report(name, options);
    });
}

export function edgesCommand(): Command {
  return new Command("edges")
    .description("list the edges of a pool or a channel by name, with those that have gone")
    .argument("[name]", "the pool or the channel")
    .option("-f, --file <file>", "the manifest of one that runs or ran under halocast run")
    .option(
      "--state <states>",
      `only these, with commas: ${EDGE_STATES.join(", ")}; or gone for the last three`,
      states,
    )
    .option("--site <site>", "only the edges in this zone, or on this node")
    .option("--plays <channel>", "only the edges that are asked to play this channel")
    .option("--json", "print one JSON object an edge")
    .addOption(
      new Option("--forget <edges>", "take these edges, which have gone, off the list; with commas").conflicts([
        "state",
        "site",
        "plays",
        "json",
      ]),
    )
    .addOption(namespaceOption().conflicts("file"))
    .addOption(contextOption().conflicts("file"))
    .addOption(kubeconfigOption())
    .showHelpAfterError("Add --help for the options.")
    .action(async (name: string | undefined, options: EdgesOptions) => {
      const { edges } = await import("./edges.ts");
      await edges(name, options);
    });
}

export function tokenCommand(): Command {
  const ofInvitation = (flags: string, description: string): Option =>
    new Option(flags, description).conflicts(["playback", "revoke"]);
  return new Command("token")
    .description("invite an outside edge, sign a playback URL, or revoke either")
    .argument("[name]", "the channel or the pool; with -f, only if the file has several")
    .option("-f, --file <file>", "the manifest of one under halocast run")
    .addOption(
      new Option("--expires <duration>", "as in 90m or 365d; by default 30d, or 4h for playback")
        .argParser(lifeMs)
        .conflicts("revoke"),
    )
    .addOption(
      ofInvitation("--edges <count>", "that may use the invitation at once; by default 1").argParser(
        wholeNumber(1, 10_000),
      ),
    )
    .addOption(
      ofInvitation("--upload <rate>", "that each publishes, or auto; by default spec.edge.upload").argParser(upload),
    )
    .addOption(ofInvitation("--zone <zone>", "that they are in"))
    .addOption(ofInvitation("--renewable", "let each edge that has joined renew it, for as long again each time"))
    .addOption(
      new Option("--list", "show the invitations, without their tokens").conflicts([
        "expires",
        "edges",
        "upload",
        "zone",
        "renewable",
        "playback",
        "revoke",
      ]),
    )
    .addOption(new Option("--playback", "make a token for players, as in /t/TOKEN/live.m3u8").conflicts("revoke"))
    .option("--revoke <id>", "refuse this from now on: a token's id, the token itself, or an edge's name")
    .addOption(new Option("--json", "print the token with its id and expiry").conflicts("revoke"))
    .addOption(namespaceOption().conflicts("file"))
    .addOption(contextOption().conflicts("file"))
    .addOption(kubeconfigOption())
    .showHelpAfterError("Add --help for the options.")
    .action(async (name: string | undefined, options: TokenOptions) => {
      const { token } = await import("./token.ts");
      await token(name, options);
    });
}

function states(text: string): string[] {
  const [chosen, known] = [text.toLowerCase().split(","), [...EDGE_STATES, "gone"]];
  if (chosen.every((state) => known.includes(state))) return chosen;
  throw new InvalidArgumentError(`Choose among ${known.join(", ")}.`);
}

function lifeMs(text: string): number {
  const ms = /^\d{1,4}d$/.test(text) ? parseInt(text) * DAY_MS : parseDurationMs(text);
  if (ms >= 1000 && ms <= MOST_DAYS * DAY_MS) return ms;
  throw new InvalidArgumentError(`Write a duration from 1s to ${MOST_DAYS}d, like 12h or 30d.`);
}
