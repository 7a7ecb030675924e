/** One source process that has not been told to stop. */
export interface LocalSource {
  readonly name: string;
  /** Whether it is of the wanted revision. */
  readonly isCurrent: boolean;
  readonly isReady: boolean;
  readonly isActive: boolean;
}

/**
 * The next step towards `replicas` current sources, as a Deployment with a surge of one would take it. An old source
 * stops only when enough others are ready, even if it has crashed, and a standby stops before the active source.
 */
export function nextSourceStep(sources: readonly LocalSource[], replicas: number): { stop: string[]; start: number } {
  const worth = ({ isCurrent, isReady, isActive }: LocalSource): number => 4 * +isCurrent + 2 * +isReady + +isActive;
  const ranked = sources.toSorted((a, b) => worth(b) - worth(a));
  const current = ranked.filter(({ isCurrent }) => isCurrent).slice(0, replicas);
  const lacking = replicas - current.filter(({ isReady }) => isReady).length;
  const standIns = ranked.filter((source) => !current.includes(source)).slice(0, lacking);
  const kept = [...current, ...standIns];
  return {
    stop: sources.filter((source) => !kept.includes(source)).map(({ name }) => name),
    start: Math.max(0, Math.min(replicas - current.length, replicas + 1 - kept.length)),
  };
}
