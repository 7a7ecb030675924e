/**
 * The peers that pass one track of one channel to one another. Each swarm has its own sequence of blocks, its own
 * registrar and its own overlay, and one process may be a member of many.
 */
export interface Swarm {
  readonly channel: string;
  readonly track: number;
}

/** The highest track that can have a swarm of its own. Any higher one stays in track 0. */
export const MAX_TRACK = 63;

/** What sets a transfer's swarm apart from a channel's. No channel's name has a colon. */
const TRANSFER_PREFIX = "files:";

/** The peers that pass one version of a distribution's files to one another. */
export function transferSwarm(distribution: string, version: string): Swarm {
  return { channel: `${TRANSFER_PREFIX}${distribution}:${version}`, track: 0 };
}

export function isTransferSwarm({ channel }: Swarm): boolean {
  return channel.startsWith(TRANSFER_PREFIX);
}

/** A swarm's name, as calls give it. */
export function swarmName({ channel, track }: Swarm): string {
  return `${channel}/${track}`;
}
