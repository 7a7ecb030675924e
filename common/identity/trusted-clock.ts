// The time by which a peer judges certificates, invitations and tokens. A machine with no battery may start in 1970, and
// may never reach a time server, so a peer takes the time from its source at each enrolment, and counts on from there with
// the monotonic clock. That trusts the source no further than before: it holds the authority, and can certify any date.

/** The source's time, less `performance.now()`. It is absent until the first enrolment. */
let baseMs: number | undefined;
let isFollowing = false;

/** Milliseconds since 1970, by the source's clock if this process has heard it, and otherwise by the system's. */
export function trustedNowMs(): number {
  return baseMs === undefined ? Date.now() : baseMs + performance.now();
}

/** Lets enrolments set the trusted clock. It is for a process that is one peer, and so has one source. */
export function followSourceClock(): void {
  isFollowing = true;
}

/** Takes the time from a source that has proved who it is. */
export function hearSourceTime(timeMs: number): void {
  if (isFollowing && Number.isFinite(timeMs)) baseMs = timeMs - performance.now();
}

/** How far the system's clock is ahead of the source's. It is 0 until the source has been heard. */
export function systemClockAheadMs(): number {
  return baseMs === undefined ? 0 : Date.now() - trustedNowMs();
}
