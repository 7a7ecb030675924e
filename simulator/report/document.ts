import { escaped } from "../../common/base/escaped.ts";

/** The palette is Okabe and Ito's, which the colour-blind can tell apart. */
const STYLE = `
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif; }
body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.4rem; } h2 { font-size: 1.1rem; margin-top: 2rem; }
th { text-align: left; vertical-align: top; padding-right: 1rem; white-space: nowrap; }
figure { margin: 1.5rem 0; } svg { width: 100%; } text { fill: currentColor; font-size: 12px; }
path { fill: none; } .grid { stroke: #8884; } .mark { stroke: #888; stroke-dasharray: 2 3; }
.line { stroke: var(--colour); stroke-width: 1.75; stroke-linejoin: round; } .line.dashed { stroke-dasharray: 6 4; }
.key { margin-left: 0.75rem; white-space: nowrap; }
.key::before { content: ""; display: inline-block; width: 1.2em; margin: 0 0.3em 0.25em 0; border-top: 3px solid var(--colour); }
.key.dashed::before { border-top-style: dashed; }
.s0 { --colour: #0072b2; } .s1 { --colour: #e69f00; } .s2 { --colour: #009e73; } .s3 { --colour: #cc79a7; } .s4 { --colour: #56b4e9; }
.broken { color: #d55e00; }`;

/** Wraps a report's body in a page that has the style of its plots, and that may run and fetch nothing. */
export function htmlDocument(title: string, body: string, moreStyle = ""): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${escaped(title)}</title>
<style>${STYLE}${moreStyle}</style>
${body}
</html>
`;
}
