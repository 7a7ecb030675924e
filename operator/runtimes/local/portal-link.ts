import type { DesiredObject } from "../../specs/desired-state.ts";
import { ROLE_LABEL } from "../../specs/names.ts";
import type { PodProcess } from "./pod-process.ts";
import { PortForwards } from "./port-forwards.ts";
import { LOOPBACK } from "./workloads.ts";

/**
 * The one link of a channel's portals. If their Service has a node port, it is that port of this machine, which leads
 * to each ready portal in turn. Otherwise it is the first portal's own port. A node port for HTTPS comes before both.
 */
export class PortalLink {
  readonly #portals: () => PodProcess[];
  readonly #forwards: PortForwards;
  #port: number | undefined;
  #httpsPort: number | undefined;
  readonly #warnedPorts = new Set<number>();
  #turn = 0;

  constructor(portals: () => PodProcess[], warn: (message: string) => void) {
    this.#portals = portals;
    this.#forwards = new PortForwards(
      (port) => this.#nextTarget(port === this.#httpsPort ? "https" : "http"),
      (port, { message }) => {
        const field = port === this.#httpsPort ? "httpsPort" : "port";
        if (!this.#warnedPorts.has(port))
          warn(`The link cannot have port ${port} (${message}). Free it, or change spec.portal.service.${field}.`);
        this.#warnedPorts.add(port);
      },
    );
  }

  /** Absent until a portal listens. */
  get url(): string | undefined {
    if (this.#httpsPort !== undefined && this.#forwards.isListening(this.#httpsPort))
      return `https://${LOOPBACK}:${this.#httpsPort}/`;
    const own = this.#portals()[0]?.ports?.http;
    const port = this.#port !== undefined && this.#forwards.isListening(this.#port) ? this.#port : own;
    return port === undefined ? undefined : `http://${LOOPBACK}:${port}/`;
  }

  /** Opens or closes the port, as the portals' Service among these objects asks. */
  follow(objects: readonly DesiredObject[]): void {
    const service = objects
      .filter((object) => object.kind === "Service")
      .find(({ metadata }) => metadata?.labels?.[ROLE_LABEL] === "portal");
    const ports = service?.spec?.ports?.map(({ nodePort }) => nodePort) ?? [];
    [this.#port, this.#httpsPort] = ports;
    this.#forwards.keep(ports.flatMap((port) => port ?? []));
  }

  #nextTarget(protocol: "http" | "https"): number | undefined {
    const ready = this.#portals().filter(({ state }) => state === "ready");
    return ready[this.#turn++ % ready.length]?.ports?.[protocol];
  }
}
