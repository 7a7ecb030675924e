import { withoutControlCodes } from "./control-codes.ts";

/** The text of a live page would otherwise move sideways as sections come and go. */
const LEAST_TITLE_WIDTH = 10;

/** A heading, and under it lines of text with a title before the first of each section. */
export function sections(heading: string, titled: Readonly<Record<string, readonly string[]>>): string {
  const shown = Object.entries(titled).filter(([, texts]) => texts.length > 0);
  const width = Math.max(LEAST_TITLE_WIDTH, ...shown.map(([title]) => title.length));
  const lines = shown.flatMap(([title, texts]) =>
    texts.map((text, index) => `  ${(index === 0 ? title : "").padEnd(width)} ${text}`),
  );
  return [heading, ...lines].map(withoutControlCodes).join("\n");
}
