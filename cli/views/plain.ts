import { withoutControlCodes } from "../../common/base/wording.ts";
import type { ChannelStatus } from "../../operator/api/status.ts";
import { statusDigest } from "../../operator/status/status.ts";
import {
  DIAGNOSTICS_HINT,
  EDIT_REFUSED,
  figuresOf,
  linkOf,
  sourceLines,
  troublesOf,
  type RunEvent,
  type View,
} from "./view.ts";

const FIGURES_INTERVAL_MS = 10_000;

/** Prints one line for each thing that happens, for a pipe or a log. */
export class PlainView implements View {
  readonly #channel: string;
  readonly #isVerbose: boolean;
  #last: { status: ChannelStatus; atMs: number } | undefined;
  #link: string | undefined;

  constructor(channel: string, isVerbose = false) {
    this.#channel = channel;
    this.#isVerbose = isVerbose;
  }

  show(event: RunEvent): void {
    if (event.event === "status") return this.#showStatus(event.status);
    if (event.event === "exit") return console.log(`${event.name} stopped`);
    console.log(`${event.name} is ready${event.role === "edge" ? this.#pageOf(event.http) : ""}`);
  }

  warn(text: string): void {
    console.error(withoutControlCodes(text));
  }

  refuse(problems: readonly string[]): void {
    for (const line of problems.length > 0 ? [...problems, EDIT_REFUSED] : []) this.warn(line);
  }

  /** Where to find an edge's own page. With a portal, viewers need only its link, so that is the one that is printed. */
  #pageOf(http: string): string {
    if (!this.#last?.status.portal) return `: watch at ${http}/`;
    return this.#isVerbose ? `: its diagnostic page is ${http}/` : "";
  }

  #showLink(link: string | undefined): void {
    if (link === undefined || link === this.#link) return;
    this.#link = link;
    console.log(`${this.#channel}-portal is ready: watch at ${link}`);
    if (!this.#isVerbose) console.log(DIAGNOSTICS_HINT);
  }

  #showStatus(status: ChannelStatus): void {
    this.#showLink(linkOf(status));
    const last = this.#last;
    if (last && statusDigest(status) === statusDigest(last.status) && Date.now() - last.atMs < FIGURES_INTERVAL_MS)
      return;
    this.#last = { status, atMs: Date.now() };
    const sources = sourceLines(status).join("; ");
    if (sources && sources !== (last && sourceLines(last.status).join("; "))) console.log(withoutControlCodes(sources));
    const { lastDecision } = status;
    if (lastDecision && lastDecision.time !== last?.status.lastDecision?.time) console.log(lastDecision.message);
    const figures = [...figuresOf(status), ["viewers", status.viewers ?? "-"]].map((figure) => figure.join(" "));
    console.log(withoutControlCodes([...figures, ...troublesOf(status)].join("  ")));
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
