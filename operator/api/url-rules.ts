import { SCHEMES_REMEDY } from "../../common/source-url/source-url.ts";
import { matches, type Rule } from "./cel.ts";

export const PORT = "0*(?:[1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])";
const OCTET = "(?:25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])";
export const IPV4 = `${OCTET}(?:[.]${OCTET}){3}`;
export const IPV6 = "[0-9a-f.]*:[0-9a-f.]*:[0-9a-f:.]*";
const USER = "(?:[^/?#]*@)?";
const HOST_NAME = String.raw`[^\s/?#@:\[\]<>^|\\]+`;
const SERVER = String.raw`${USER}(?:\w[\w.-]*|\[${IPV6}\])`;
const REST = "(?:[/?#].*)?";

const URL_TEXT = "self.url.trim()";
const is = (pattern: string): string => matches(URL_TEXT, new RegExp(pattern, "i"));

/**
 * Makes a rule for a URL. It sits on the URL's parent, because the API server repeats a refused value, and a URL may
 * hold a password.
 */
function rule(when: string, then: string, message: string): Rule {
  return { rule: when ? `!${is(when)} || ${then}` : then, message, fieldPath: ".url" };
}

/** The checks of `parseSourceUrl`, as rules for the API server. */
export const URL_RULES: Rule[] = [
  rule("", is("^(?:sample|file|https?|udp|rtp|srt|rtmps?|rtsps?):.*$"), `has no supported scheme. ${SCHEMES_REMEDY}`),
  rule("", String.raw`!self.url.contains('\uFFFD')`, "has bytes that are not UTF-8. Save the file as UTF-8."),
  rule("^sample:", is("^sample:(?://)?$"), 'names a sample, but there is only one. Write "sample:".'),
  rule("^file:", `!${is("^file:(?://)?$")}`, "names no file. Write it like file:///media/clip.ts"),
  rule("^file://", is("^(?:[^%]|%[0-9a-f]{2})*$"), "has a broken percent escape. Write a percent sign as %25."),
  rule(
    "^https?:",
    is(String.raw`^https?:/*${USER}(?:\[${IPV6}\]|${HOST_NAME})(?::(?:${PORT}|0*))?${REST}$`),
    "is not a valid URL. Write it like https://origin.example/live.ts",
  ),
  rule(
    "^https?:",
    `!${is(`^https?:/*${USER}(?:[0-9]+[.]){3,}[0-9]+(?:[:/?#]|$)`)} || ${is(`^https?:/*${USER}${IPV4}(?:[:/?#]|$)`)}`,
    "has a host that is not an IP address. Write four numbers from 0 to 255.",
  ),
  rule(
    "^(?:udp|rtp):",
    is(String.raw`^(?:udp|rtp)://(?:@?|${USER}(?:${IPV4}|localhost|\[${IPV6}\])):${PORT}${REST}$`),
    "must give an IP address or a multicast group, and a port from 1 to 65535. Write it like udp://0.0.0.0:5000",
  ),
  rule(
    "^(?:srt|rtmps?|rtsps?):",
    is(`^(?:(?:srt|rtmps?|rtsps?)://(?:@?|${SERVER}):${PORT}|rt[ms]ps?://${SERVER}:?)${REST}$`),
    "must give a host, and for srt: a port from 1 to 65535. Write it like srt://0.0.0.0:9000 or rtmp://0.0.0.0/live/key, and a password with percent escapes.",
  ),
  rule(
    "^(?:udp|rtp):[^#]*[?&]localaddr(?:[=&#]|$)",
    is(`[?&]localaddr=(?:${IPV4}|${IPV6})(?:[&#]|$)`),
    "has a localaddr that is not an IP address. Give the address of a network interface.",
  ),
];
