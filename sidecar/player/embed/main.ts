// `/embed.js` puts the viewer's page where its own script tag stands. It must work under a strict Content Security
// Policy, so it writes no HTML and no style attribute.
import { PERMISSIONS } from "../delivery/local-network.ts";

const script = document.currentScript;
if (!(script instanceof HTMLScriptElement))
  throw new Error('Load embed.js with a plain <script src="…"> tag, not as a module.');

const frame = document.createElement("iframe");
frame.src = new URL("./", script.src).href;
frame.title = script.dataset.title ?? "Live video";
frame.allow = ["autoplay", "fullscreen", ...PERMISSIONS].join("; ");
frame.className = "halocast";
Object.assign(frame.style, { display: "block", width: "100%", aspectRatio: "16 / 9", border: "0" });

if (script.closest("body")) script.after(frame);
else if (document.body) document.body.append(frame);
else document.addEventListener("DOMContentLoaded", () => document.body.append(frame));
