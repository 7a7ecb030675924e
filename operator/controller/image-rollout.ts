// Decides which channels get the operator's image next.
import type { ImageStatus } from "../api/status.ts";

/** What the rollout knows of one channel that has workloads. */
export interface ChannelImage {
  /** The channel's namespace and name. */
  readonly key: string;
  readonly image: Omit<ImageStatus, "since" | "waitsFor">;
  /** Whether the channel is suspended, or has no valid spec. Its pods are not replaced. */
  readonly isPaused: boolean;
  /** Whether a podTemplate names an image of its own for Halocast's container. */
  readonly isPinned: boolean;
  /** Whether its pods are failing now. */
  readonly isBroken: boolean;
}

export interface Turns {
  /** The channels that are to get the image now. */
  readonly admitted: string[];
  /** What the others wait for, as a sentence. It names no channel, since its readers may not see other namespaces. */
  readonly waitsFor: string;
}

/**
 * One channel goes first and alone. Once it runs, up to `most` go at a time, until one fails. Only a sound channel, one
 * that was not broken and pins no image, is evidence either way. The others go last, and hold up no sound one.
 */
export function nextTurns(channels: readonly ChannelImage[], target: string, most: number): Turns {
  const running = channels.filter(({ isPaused }) => !isPaused).sort((a, b) => a.key.localeCompare(b.key));
  const waiting = running.filter(({ image }) => image.name !== target);
  const turns = (admitted: readonly ChannelImage[], cause: string): Turns => ({
    admitted: admitted.map(({ key }) => key),
    waitsFor: `The image ${target} ${cause}`,
  });
  const queued = `reaches ${most === 1 ? "one channel" : `${most} channels`} at a time, and this one waits for its turn.`;
  if (waiting.some(({ image }) => image.previous === target)) return turns(waiting, queued);

  const isSound = ({ image, isPinned, isBroken }: ChannelImage): boolean =>
    !isPinned && !(image.name === target ? image.wasBroken : isBroken);
  const inState = (state: ImageStatus["state"]): ChannelImage[] =>
    running.filter(({ image }) => image.name === target && image.state === state);
  if (inState("Failing").some(isSound))
    return turns(
      [],
      "is held back, because another channel's pods have not become ready with it. That channel's status.image.state is Failing.",
    );

  const updating = inState("Updating");
  const sound = waiting.filter(isSound);
  const soundUpdating = updating.filter(isSound).length;
  // A channel that was made with the image has no previous one, and has not shown that an update works.
  const isProven = inState("Running").some((channel) => isSound(channel) && channel.image.previous !== undefined);
  if (!isProven && sound.length + soundUpdating > 0)
    return turns(sound.slice(0, Math.max(0, 1 - soundUpdating)), "is being tried on one other channel first.");
  const room = most - (sound.length > 0 ? soundUpdating : updating.length);
  return turns((sound.length > 0 ? sound : waiting).slice(0, Math.max(0, room)), queued);
}
