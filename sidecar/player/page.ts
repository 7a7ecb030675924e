import { element } from "./element.ts";
import { rate } from "./rate.ts";
import type { EdgeStats } from "./stats.ts";
import { play, type Failure } from "./video.ts";

const REFRESH_MS = 1000;
const NO_FIGURE = "–";
const FAILURES: Record<Failure, string> = {
  codec: "This browser cannot decode the stream",
  stream: "Waiting for the stream",
};

/** Why the player is not playing, if it is not. */
let failure: Failure | undefined = "stream";
/** What the source says is wrong with the stream, if anything. */
let obstacle: string | undefined;

function show(selector: string, text: string): void {
  element(selector).textContent = text;
}

/** Shows what is wrong, in the source's words if it has any. The notice covers the screen only if that has no picture. */
function showNotice(): void {
  const cause = obstacle && obstacle.charAt(0).toUpperCase() + obstacle.slice(1);
  const hasPicture = !failure && (video.videoWidth > 0 || video.poster !== "");
  show("#notice", hasPicture ? "" : (cause ?? (failure ? FAILURES[failure] : "")));
  show("#fault", hasPicture ? (cause ?? "") : "");
}

function render(stats: EdgeStats): void {
  const { channel, edge, latencyMs, children, delayMs, continuity, receivedBps } = stats;
  obstacle = stats.obstacle;
  showNotice();
  const totalBps = Object.values(receivedBps).reduce((sum, bps) => sum + bps, 0);
  document.title = `${channel} · Halocast`;
  document.body.dataset.live = String(delayMs !== undefined);
  show("#channel", channel);
  show("#edge", edge);
  show("#state", delayMs === undefined ? "No input" : "Live");
  show("#delay", delayMs === undefined ? NO_FIGURE : `${delayMs} ms`);
  show("#deadline", `from the source to this edge, of ${latencyMs} ms allowed`);
  show("#continuity", continuity === undefined ? NO_FIGURE : `${Math.floor(continuity * 100) / 100}%`);
  show("#total", `${rate(totalBps)} in, feeding ${children} ${children === 1 ? "child" : "children"}`);
  for (const role of ["edge", "source", "angel", "helper", "store"]) {
    const bps = receivedBps[role] ?? 0;
    element<HTMLMeterElement>(`#from-${role} meter`).value = totalBps > 0 ? bps / totalBps : 0;
    show(`#from-${role} output`, totalBps > 0 ? `${Math.round((100 * bps) / totalBps)}%` : NO_FIGURE);
  }
}

function showProblem(text: string): void {
  document.body.dataset.live = "false";
  show("#state", text);
}

async function refresh(): Promise<void> {
  try {
    const response = await fetch("stats", { signal: AbortSignal.timeout(5 * REFRESH_MS) });
    if (response.status === 403) showProblem((await response.text()).trim());
    else render((await response.json()) as EdgeStats);
  } catch {
    showProblem("Edge unreachable");
  }
  setTimeout(() => void refresh(), REFRESH_MS);
}

const video = element<HTMLVideoElement>("video");
const setFailure = (next: Failure | undefined): void => {
  failure = next;
  showNotice();
};
video.addEventListener("playing", () => setFailure(undefined));
play(video, setFailure);
void refresh();
