import { withoutControlCodes } from "../../common/base/wording.ts";
import type { DistributionStatus } from "../../operator/api/distribution-status.ts";
import type { PoolStatus } from "../../operator/api/pool-status.ts";
import type { Resource } from "../../operator/api/resources.ts";
import type { ChannelStatus } from "../../operator/api/status.ts";
import { distributionStatusDigest } from "../../operator/status/distribution/status.ts";
import { poolStatusDigest } from "../../operator/status/pool.ts";
import { statusDigest } from "../../operator/status/status.ts";
import { distributionFiguresOf, slowestLine } from "./transfer-lines.ts";
import {
  DIAGNOSTICS_HINT,
  EDIT_REFUSED,
  figuresOf,
  linkOf,
  poolFiguresOf,
  sourceLines,
  startUrlOf,
  troublesOf,
  type RunEvent,
  type View,
} from "./view.ts";

const FIGURES_INTERVAL_MS = 10_000;

/** What was last printed of one resource. */
interface Printed {
  readonly digest: string;
  readonly atMs: number;
  readonly channel?: ChannelStatus;
  /** The time of a distribution's last decision. */
  readonly decidedAt?: string | undefined;
}

/** Prints one line for each thing that happens, for a pipe or a log. */
export class PlainView implements View {
  readonly #isVerbose: boolean;
  readonly #printed = new Map<string, Printed>();
  readonly #links = new Map<string, string>();
  #isOneOfMany = false;

  constructor(isVerbose = false) {
    this.#isVerbose = isVerbose;
  }

  expect(resources: readonly Resource[]): void {
    this.#isOneOfMany = resources.length > 1;
  }

  show(event: RunEvent): void {
    if (event.event === "exit") return console.log(`${event.name} stopped`);
    if (event.event === "pod")
      return console.log(`${event.name} is ready${event.role === "edge" ? this.#pageOf(event) : ""}`);
    if (event.event === "removed") {
      this.#printed.delete(event.name);
      this.#links.delete(event.name);
      return console.log(`${event.name} was removed`);
    }
    if (event.kind === "EdgePool") this.#showPool(event.name, event.status);
    else if (event.kind === "FileDistribution") this.#showDistribution(event.name, event.status);
    else this.#showChannel(event.name, event.status);
  }

  warn(text: string): void {
    console.error(withoutControlCodes(text));
  }

  refuse(problems: readonly string[]): void {
    for (const line of problems.length > 0 ? [...problems, EDIT_REFUSED] : []) this.warn(line);
  }

  /** Where to find an edge's own page. With a portal, viewers need only its link, so that is the one that is printed. */
  #pageOf(pod: Extract<RunEvent, { event: "pod" }>): string {
    if (!this.#printed.get(pod.owner.name)?.channel?.portal) return `: watch at ${startUrlOf(pod)}`;
    return this.#isVerbose ? `: its diagnostic page is ${startUrlOf(pod)}` : "";
  }

  #showLink(name: string, link: string | undefined): void {
    if (link === undefined || link === this.#links.get(name)) return;
    this.#links.set(name, link);
    console.log(`${name}-portal is ready: watch at ${link}`);
    if (!this.#isVerbose) console.log(DIAGNOSTICS_HINT);
  }

  #showChannel(name: string, status: ChannelStatus): void {
    this.#showLink(name, linkOf(status));
    const last = this.#printed.get(name)?.channel;
    if (!this.#claimTurn(name, statusDigest(status), { channel: status })) return;
    const sources = sourceLines(status).join("; ");
    if (sources && sources !== (last && sourceLines(last).join("; "))) this.#print(name, sources);
    const { lastDecision } = status;
    if (lastDecision && lastDecision.time !== last?.lastDecision?.time) this.#print(name, lastDecision.message);
    const figures = [...figuresOf(status), ["viewers", status.viewers ?? "-"]].map((figure) => figure.join(" "));
    this.#print(name, [...figures, ...troublesOf(status)].join("  "));
  }

  #showPool(name: string, status: PoolStatus): void {
    if (!this.#claimTurn(name, poolStatusDigest(status))) return;
    this.#print(name, [...poolFiguresOf(status).map((figure) => figure.join(" ")), ...troublesOf(status)].join("  "));
  }

  #showDistribution(name: string, status: DistributionStatus): void {
    const last = this.#printed.get(name)?.decidedAt;
    const { lastDecision } = status;
    if (!this.#claimTurn(name, distributionStatusDigest(status), { decidedAt: lastDecision?.time })) return;
    if (lastDecision && lastDecision.time !== last) this.#print(name, lastDecision.message);
    const figures = distributionFiguresOf(status, Date.now()).map((figure) => figure.join(" "));
    this.#print(name, [...figures, slowestLine(status) ?? [], troublesOf(status)].flat().join("  "));
  }

  /** Notes a status as printed, and returns true, if it is news or the last figures are old. */
  #claimTurn(name: string, digest: string, details?: Pick<Printed, "channel" | "decidedAt">): boolean {
    const last = this.#printed.get(name);
    if (last?.digest === digest && Date.now() - last.atMs < FIGURES_INTERVAL_MS) return false;
    this.#printed.set(name, { digest, atMs: Date.now(), ...details });
    return true;
  }

  #print(name: string, text: string): void {
    console.log(withoutControlCodes(this.#isOneOfMany ? `${name}: ${text}` : text));
  }
}

/** Prints one JSON object a line on standard output. Messages for a person still go to standard error. */
export class JsonView extends PlainView {
  override show(event: RunEvent): void {
    console.log(JSON.stringify(event));
  }

  override refuse(problems: readonly string[]): void {
    super.refuse(problems);
    if (problems.length > 0) console.log(JSON.stringify({ event: "refused", problems }));
  }
}
