import { joinAddress } from "../../../common/base/host-port.ts";
import {
  listenerOf,
  protocolNameOf,
  type DatagramLocation,
  type SourceLocation,
} from "../../../common/source-url/source-url.ts";

/** The groups that routers forward only from a sender that the receiver has named (RFC 4607, section 1). */
const SOURCE_SPECIFIC_GROUP = /^(232\.|ff3[\da-f]:0*:)/i;

/** What to say of an input when nothing arrives and nothing has failed. */
export function silenceOf(location: SourceLocation, isPortOpen: boolean): string {
  const listener = listenerOf(location);
  if (!listener || !("host" in location)) return "the input has not sent anything yet.";
  const port = `${listener.protocol} port ${listener.port}`;
  // The usual words come only once the port is open, since a user may wait for them before starting an encoder.
  if ("listens" in location && !isPortOpen) return `the source is still opening ${port}.`;
  const silence =
    "listens" in location ? `no ${protocolNameOf(location)} publisher is on ${port}` : `nothing arrives on ${port}`;
  const loopbackHint = /^(127\.|::1$)/.test(location.host)
    ? " If it is in another pod or machine, listen on 0.0.0.0."
    : "";
  return `${silence}. Check the encoder.${"sources" in location ? groupHint(location) : ""}${loopbackHint}`;
}

function groupHint({ kind, host, port, sources }: DatagramLocation): string {
  if (sources.length > 0) return ` Only what ${sources.slice(0, 4).join(" or ")} sends to the group is taken.`;
  if (!SOURCE_SPECIFIC_GROUP.test(host)) return "";
  return ` Routers forward this group only from a named sender, as in ${kind}://SENDER@${joinAddress(host, port)}`;
}
