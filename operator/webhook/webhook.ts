import express, { type ErrorRequestHandler } from "express";
import { once } from "node:events";
import { createServer, type Server } from "node:https";
import type { Logger } from "pino";
import { pause } from "../../common/process/alarm.ts";
import { limitConnections } from "../../common/http/connections.ts";
import { limitSendQueues } from "../../common/http/send-queue.ts";
import { messageOf } from "../../common/base/message-of.ts";
import type { Platform } from "../specs/build-inputs.ts";
import { ApiError } from "../kube/client/api-error.ts";
import type { Api } from "../kube/client/api.ts";
import type { Installation } from "../kube/installation.ts";
import { admit, LookupError, type AdmissionRequest, type Outcome } from "./admission.ts";
import { renewCertificate } from "./certificate-renewal.ts";
import { expiryMsOf, type ServingCertificate } from "./certificate.ts";

/** The API server's own limit on a request. */
const MAX_REVIEW_BYTES = 3 * 2 ** 20;
const MAX_CONNECTIONS = 256;
const RENEWAL_CHECK_MS = { serving: 10_000, starting: 1000 };

export interface WebhookOptions {
  readonly installation: Installation;
  readonly configurationName: string;
  readonly port: number;
  readonly platform: Platform;
  readonly log: Logger;
  readonly onOutcome: (outcome: Outcome) => void;
}

/** Serves the admission webhook that injects sidecars. Every replica serves it, whether or not it leads. */
export class Webhook {
  readonly #api: Api;
  readonly #options: WebhookOptions;
  readonly #server: Server;
  readonly #closing = new AbortController();
  #served: ServingCertificate | undefined;

  constructor(api: Api, options: WebhookOptions) {
    this.#api = api;
    this.#options = options;
    const app = express().disable("x-powered-by");
    app.post("/inject", express.json({ limit: MAX_REVIEW_BYTES }), async ({ body }, answer) => {
      const { request } = (body ?? {}) as { request?: AdmissionRequest };
      if (!request?.object) return void answer.status(400).type("text").end("Send an AdmissionReview for a pod.\n");
      const { outcome, response } = await admit(request, api, options.platform);
      options.onOutcome(outcome);
      answer.json({ apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", response });
    });
    const onError: ErrorRequestHandler = (error: Error & { status?: number }, _request, answer, next) => {
      if (answer.headersSent) return next(error);
      if (error instanceof LookupError) {
        options.onOutcome("failed");
        options.log.warn(error.message);
        // A failed call, unlike a refusal, is subject to webhook.failurePolicy. The API server quotes the text of a 500.
        return void answer.status(500).type("text").end(error.message);
      }
      if (!error.status) options.log.error({ err: error }, "a review failed");
      answer.sendStatus(error.status ?? 500);
    };
    this.#server = createServer({ requestTimeout: 10_000, headersTimeout: 10_000 }, app.use(onError));
    limitConnections(this.#server, MAX_CONNECTIONS);
  }

  /** When the certificate that it serves expires. Absent until the API server trusts one. */
  get expiryMs(): number | undefined {
    return this.#served && expiryMsOf(this.#served.cert);
  }

  async listen(): Promise<void> {
    await once(this.#server.listen(this.#options.port), "listening");
    await limitSendQueues(this.#server, this.#options.log);
    void this.#renewCertificate();
  }

  close(): void {
    this.#closing.abort();
    this.#server.close().closeAllConnections();
  }

  async #renewCertificate(): Promise<void> {
    const { installation, configurationName, log } = this.#options;
    const { signal } = this.#closing;
    for (let trusted: ServingCertificate | undefined, lastProblem: string | undefined; !signal.aborted;) {
      try {
        const current = await renewCertificate(this.#api, installation, configurationName);
        // A certificate is served from the round after it is published, by when every API server has heard of it.
        if (current.cert === trusted?.cert && current.cert !== this.#served?.cert) {
          this.#server.setSecureContext((this.#served = current));
          log.info("serving a new webhook certificate");
        }
        [trusted, lastProblem] = [current, undefined];
      } catch (error) {
        const hasLostRace = error instanceof ApiError && error.code === 409;
        if (!hasLostRace && messageOf(error) !== lastProblem) log.warn((lastProblem = messageOf(error)));
      }
      const isSettled = this.#served !== undefined && this.#served.cert === trusted?.cert;
      await pause(isSettled ? RENEWAL_CHECK_MS.serving : RENEWAL_CHECK_MS.starting, signal);
    }
  }
}
