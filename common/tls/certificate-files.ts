import { readFile, stat } from "node:fs/promises";
import type { Logger } from "pino";
import {
  CERTIFICATE_FAULTS,
  isExpiring,
  type CertificateFault,
  type CertificateState,
} from "../model/certificate-health.ts";
import { faultOf, parseServerCertificate, type ServerCertificate } from "./server-certificate.ts";
import { trustedNowMs } from "../identity/trusted-clock.ts";

/** How often the files are read. Change events would miss a swapped symbolic link, a new folder and a network mount. */
const POLL_MS = 1000;
/** How many readings in a row must find a fault before it counts. Two files are seldom replaced at the same instant. */
const READINGS_TO_SETTLE = 4;
const MAX_FILE_BYTES = 256 * 1024;

export interface CertificatePaths {
  readonly cert: string;
  readonly key: string;
}

export interface CertificateHealth {
  readonly state: CertificateState;
  /** What is wrong with the files, if the state is `unusable` or `renewal_refused`. */
  readonly fault: CertificateFault | undefined;
  /** When the certificate that is served expires, or 0 if there is none. */
  readonly expiresAtMs: number;
}

/**
 * Follows the files of a certificate and its key. A certificate that browsers would take is never replaced by one that
 * they would refuse. One that they would refuse is served if there is no better, so that the browser can say why.
 */
export class CertificateFiles {
  readonly #paths: CertificatePaths;
  readonly #log: Logger;
  readonly #onRenewed: (certificate: ServerCertificate) => void;
  #current: ServerCertificate | undefined;
  /** Why browsers would refuse `#current`, as of the last reading. */
  #currentFault: CertificateFault | undefined = "missing";
  /** The last bytes that were parsed, and what they hold. */
  #parsed: { cert: Buffer; key: Buffer; found: ServerCertificate | CertificateFault } | undefined;
  #faultyReadings = 0;
  #health: CertificateHealth | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isReading = false;

  constructor(paths: CertificatePaths, log: Logger, onRenewed: (certificate: ServerCertificate) => void) {
    this.#paths = paths;
    this.#log = log;
    this.#onRenewed = onRenewed;
  }

  /** The certificate that is served, if browsers could take it. */
  get usable(): ServerCertificate | undefined {
    return this.#currentFault ? undefined : this.#current;
  }

  get health(): CertificateHealth {
    return this.#health ?? { state: "unusable", fault: "missing", expiresAtMs: 0 };
  }

  /** Reads the files now, and then regularly until `close`. */
  async watch(): Promise<void> {
    this.#timer = setInterval(() => void this.refresh(), POLL_MS).unref();
    await this.refresh();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  /** Reads the files once. While an earlier reading hangs, it only looks at the time. */
  async refresh(): Promise<void> {
    if (this.#isReading) return this.#take("unreadable", trustedNowMs());
    this.#isReading = true;
    const found = await this.#read();
    this.#isReading = false;
    this.#take(found, trustedNowMs());
  }

  async #read(): Promise<ServerCertificate | CertificateFault> {
    const [cert, key] = await Promise.all([readSmallFile(this.#paths.cert), readSmallFile(this.#paths.key)]);
    if (typeof cert === "string") return cert;
    if (typeof key === "string") return key;
    if (!this.#parsed?.cert.equals(cert) || !this.#parsed.key.equals(key))
      this.#parsed = { cert, key, found: parseServerCertificate(cert, key) };
    return this.#parsed.found;
  }

  #take(found: ServerCertificate | CertificateFault, nowMs: number): void {
    const fault = typeof found === "string" ? found : faultOf(found, nowMs);
    this.#currentFault = this.#current ? faultOf(this.#current, nowMs) : "missing";
    if (typeof found === "object" && found.cert !== this.#current?.cert && (!fault || this.#currentFault)) {
      this.#current = found;
      this.#currentFault = fault;
      this.#onRenewed(found);
      const { subjectAltName: names, serialNumber: serial } = found.leaf;
      this.#log.info({ names, serial, expires: new Date(found.expiresAtMs) }, "took up a certificate for HTTPS");
    }
    this.#faultyReadings = fault ? this.#faultyReadings + 1 : 0;
    const [before, health] = [this.#health, this.#healthWith(fault, nowMs)];
    this.#health = health;
    if (health.state !== before?.state || health.fault !== before.fault) this.#warnOf(health);
  }

  #healthWith(fault: CertificateFault | undefined, nowMs: number): CertificateHealth {
    const { usable } = this;
    const expiresAtMs = this.#current?.expiresAtMs ?? 0;
    if (!usable) return { state: "unusable", fault, expiresAtMs };
    if (this.#faultyReadings >= READINGS_TO_SETTLE) return { state: "renewal_refused", fault, expiresAtMs };
    return { state: isExpiring(usable, nowMs) ? "expiring" : "valid", fault: undefined, expiresAtMs };
  }

  #warnOf({ state, fault, expiresAtMs }: CertificateHealth): void {
    const lead = state === "unusable" ? "HTTPS does not work" : "HTTPS keeps its earlier certificate";
    if (fault) this.#log.warn(this.#paths, `${lead}: ${CERTIFICATE_FAULTS[fault]}`);
    else if (state === "expiring")
      this.#log.warn({ expires: new Date(expiresAtMs) }, "the certificate for HTTPS expires soon. Renew it");
  }
}

async function readSmallFile(path: string): Promise<Buffer | CertificateFault> {
  try {
    const file = await stat(path);
    return file.isFile() && file.size <= MAX_FILE_BYTES ? await readFile(path) : "unreadable";
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "ENOENT" ? "missing" : "unreadable";
  }
}
