// Every call names its swarm in a header, so that all swarms of a process can share one port and one certificate.
import type { Metadata } from "@grpc/grpc-js";
import type { Swarm } from "../model/swarm.ts";

export const SWARM_HEADER = "halocast-swarm";

/** The swarm that a call names. A peer of protocol version 4 or earlier names none, and means the process's own. */
export function swarmIn(metadata: Metadata): Swarm | undefined {
  const [name] = metadata.get(SWARM_HEADER);
  if (name === undefined) return undefined;
  const [, channel = "", track = "0"] = /^(.*)\/(\d{1,3})$/.exec(String(name)) ?? [];
  return { channel: decoded(channel), track: Number(track) };
}

export function headerOf({ channel, track }: Swarm): string {
  return `${encodeURIComponent(channel)}/${track}`;
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return "";
  }
}
