// The rehearsal page. It checks from this desk all that a viewer will need, and works without a stream.
import { element, setText } from "../element.ts";
import type { Diagnosis } from "../portal-api.ts";
import * as findings from "./findings.ts";
import { canDecode, measureSpeed, observeCdn, observeEdge, observePlayer, observePlaylist } from "./observations.ts";

const DIAGNOSIS_LIMIT_MS = 10_000;
const GRADES: Record<findings.Grade, string> = { good: "OK", warning: "Check", bad: "Fix", unknown: "Not known" };
const portalUrl = new URL("./", location.href).href;
const page: findings.PageOrigin = { origin: location.origin, isSecure: isSecureContext };

/** Runs the checks, gives each finding to `add` as it comes, and returns the summary. */
async function check(add: (...found: findings.Finding[]) => findings.Finding[]): Promise<findings.Finding> {
  const diagnosis = await diagnose();
  if (typeof diagnosis === "string") return { topic: "The checks could not run", grade: "bad", text: diagnosis };
  setText(element("#event"), diagnosis.title);
  add(findings.linkFinding(page), findings.playerFinding(observePlayer()));
  if (diagnosis.state === "live") add(findings.streamFinding(await observePlaylist(portalUrl), canDecode));
  add(findings.siteFinding(diagnosis));

  const observations = await Promise.all(diagnosis.edges.map(observeEdge));
  if (observations.length > 0) add(findings.permissionFinding(observations, page));
  add(...observations.flatMap((observation) => findings.edgeFindings(observation, page)));

  // The downloads take turns, because they share this desk's connection.
  const usable = observations.filter(findings.isUsable).map(({ edge }) => edge);
  const { bitrateBps, fallbackUrl } = diagnosis;
  for (const { name, url } of usable) add(findings.speedFinding(name, await measureSpeed(url), bitrateBps, true));
  if (fallbackUrl !== undefined) add(findings.cdnFinding(fallbackUrl, await observeCdn(fallbackUrl), page));
  const portalSpeed = await measureSpeed(portalUrl);
  const all = add(findings.speedFinding("the portal", portalSpeed, bitrateBps, usable.length === 0));
  return findings.summaryOf(
    all,
    diagnosis,
    usable.map(({ name }) => name),
  );
}

/** Resolves with the portal's view of this desk, or with the reason that there is none. */
async function diagnose(): Promise<Diagnosis | string> {
  try {
    const response = await fetch("diagnosis", { signal: AbortSignal.timeout(DIAGNOSIS_LIMIT_MS) });
    if (response.ok) return (await response.json()) as Diagnosis;
    return `The portal answered ${response.status}: ${(await response.text()).trim().slice(0, 200)}`;
  } catch {
    return `The portal at ${page.origin} does not answer.`;
  }
}

function itemFor({ topic, grade, text, remedy = "" }: findings.Finding): Node {
  const item = element<HTMLTemplateElement>("template").content.firstElementChild?.cloneNode(true) as HTMLElement;
  item.dataset.grade = grade;
  for (const [name, words] of Object.entries({ grade: GRADES[grade], topic, text, remedy }))
    setText(item.querySelector(`.${name}`) as HTMLElement, words);
  return item;
}

function showSummary({ topic, grade, text }: findings.Finding): void {
  element("#summary").dataset.grade = grade;
  setText(element("#verdict"), topic);
  setText(element("#source"), text);
}

/** The results as text for a ticket. It has no token, so it can be passed on. */
function reportOf(summary: findings.Finding, all: readonly findings.Finding[]): string {
  const lines = all.map(
    ({ topic, grade, text, remedy }) => `[${GRADES[grade]}] ${topic}: ${text}${remedy ? `\n    ${remedy}` : ""}`,
  );
  const heading = `Rehearsal for ${element("#event").textContent} at ${page.origin}, ${new Date().toISOString()}`;
  return [heading, navigator.userAgent, "", `${summary.topic}. ${summary.text}`, "", ...lines].join("\n");
}

async function run(): Promise<void> {
  const all: findings.Finding[] = [];
  element("#results").hidden = true;
  element("#findings").replaceChildren();
  setText(element("#copied"), "");
  showSummary({
    topic: "Checking…",
    grade: "unknown",
    text: "If the browser asks about the local network, choose Allow.",
  });
  const summary = await check((...found) => {
    all.push(...found);
    element("#findings").append(...found.map(itemFor));
    return all;
  });
  showSummary(summary);
  element<HTMLTextAreaElement>("#report").value = reportOf(summary, all);
  element("#results").hidden = false;
}

async function copyReport(): Promise<void> {
  const report = element<HTMLTextAreaElement>("#report");
  try {
    await navigator.clipboard.writeText(report.value);
    setText(element("#copied"), "Copied.");
  } catch {
    report.select();
    setText(element("#copied"), "The text is selected. Copy it with the keyboard.");
  }
}

element("#again").addEventListener(
  "click",
  () => void run().then(() => element("#again").focus({ preventScroll: true })),
);
element("#copy").addEventListener("click", () => void copyReport());
void run();
