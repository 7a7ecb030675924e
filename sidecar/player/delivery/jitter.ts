/** Moves a wait by up to a quarter either way, so that viewers who saw the same event do not all act at one moment. */
export function jittered(waitMs: number): number {
  return waitMs * (0.75 + Math.random() / 2);
}
