import { element, setText } from "../element.ts";
import { countdown, type Notice } from "./notices.ts";

/** It is made when it is first needed, because loading a locale's data would delay the first picture. */
let startTime: Intl.DateTimeFormat | undefined;

export function showTitle(title: string): void {
  document.title = title;
  setText(element("h1"), title);
}

/** Shows a notice. The countdown is outside the live region, so that a screen reader does not read out each second. */
export function showNotice({ kind, heading, detail }: Notice, startsInMs = 0): void {
  document.body.dataset.notice = kind;
  setText(element("#heading"), heading);
  setText(element("#detail"), detail);
  const hasCountdown = kind === "waiting" && startsInMs > 0;
  element("#start").hidden = !hasCountdown;
  if (!hasCountdown) return;
  setText(element("#countdown"), countdown(startsInMs));
  startTime ??= new Intl.DateTimeFormat(undefined, { dateStyle: "full", timeStyle: "short" });
  // The start is known only to within the time that the portal's answer took.
  setText(element("#start-time"), startTime.format(Date.now() + startsInMs + 1000));
}
