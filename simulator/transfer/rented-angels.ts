import type { TransferHost } from "./host.ts";
import type { TransferWorld } from "./world.ts";

/** An angel's pod, which has a host once it has started. */
interface Pod {
  host?: TransferHost;
}

/** Stands in for the cluster that runs a distribution's angels. The newest pod is the first to be removed. */
export class RentedAngels {
  readonly #world: TransferWorld;
  readonly #linkBps: number;
  readonly #startupMs: number;
  readonly #pods: Pod[] = [];
  #allowedBps = 0;

  constructor(world: TransferWorld, linkBps: number, startupMs: number) {
    this.#world = world;
    this.#linkBps = linkBps;
    this.#startupMs = startupMs;
  }

  get count(): number {
    return this.#pods.length;
  }

  get hosts(): TransferHost[] {
    return this.#pods.flatMap(({ host }) => host ?? []);
  }

  set(count: number, allowedBps: number): void {
    this.#allowedBps = allowedBps;
    for (const { host } of this.#pods.splice(count)) host?.kill();
    for (const host of this.hosts) host.uploadBps = allowedBps;
    while (this.#pods.length < count) {
      const pod: Pod = {};
      this.#pods.push(pod);
      this.#world.clock.after(this.#startupMs, () => {
        if (!this.#pods.includes(pod)) return;
        pod.host = this.#world.addAngel(this.#linkBps);
        pod.host.uploadBps = this.#allowedBps;
      });
    }
  }
}
