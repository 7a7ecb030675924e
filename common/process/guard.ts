/** Does some work, and decides what an exception in it ends. A pool's edge ends only the channel whose work it was. */
export type Guard = (work: () => void) => void;

/** The guard that lets an exception through, to end the process. */
export const UNGUARDED: Guard = (work) => work();

/** Lets a task run on with nobody waiting for it. If it fails, the guard gets the exception. */
export function detach(task: Promise<unknown> | undefined, guard: Guard): void {
  void task?.catch((error: unknown) =>
    guard(() => {
      throw error;
    }),
  );
}
