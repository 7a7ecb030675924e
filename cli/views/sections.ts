import { withoutControlCodes } from "../../common/base/wording.ts";

/** The narrowest column of titles. It keeps the text of a live page still as sections come and go. */
const LEAST_TITLE_WIDTH = 10;

/** Lays out a heading and its sections, with each section's title before its first line. */
export function sections(heading: string, titled: Readonly<Record<string, readonly string[]>>): string {
  const shown = Object.entries(titled).filter(([, texts]) => texts.length > 0);
  const width = Math.max(LEAST_TITLE_WIDTH, ...shown.map(([title]) => title.length));
  const lines = shown.flatMap(([title, texts]) =>
    texts.map((text, index) => `  ${(index === 0 ? title : "").padEnd(width)} ${text}`),
  );
  return [heading, ...lines].map(withoutControlCodes).join("\n");
}
