import { inert } from "./inert.ts";

/** A heading, and under it lines of text with a title before the first of each section. */
export function sections(heading: string, titled: Readonly<Record<string, readonly string[]>>): string {
  const lines = Object.entries(titled).flatMap(([title, texts]) =>
    texts.map((text, index) => `  ${(index === 0 ? title : "").padEnd(11)}${text}`),
  );
  return [heading, ...lines].map(inert).join("\n");
}
