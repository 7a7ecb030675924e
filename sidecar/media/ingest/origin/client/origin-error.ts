import { STATUS_CODES } from "node:http";
import { codeOf, InputError } from "../../../../../common/source-url/input-error.ts";

export const STALL_MS = 8000;

const CAUSES: Record<string, string> = {
  ENOTFOUND: "there is no such host",
  EAI_AGAIN: "its name could not be looked up (EAI_AGAIN)",
  ECONNREFUSED: "it was refused",
  ECONNRESET: "it broke off",
  EPROTO: "the server does not speak TLS. Try http://",
};

const CERTIFICATE_CODES = /CERT|SIGNATURE/;

/** A failed request to an origin. */
export class OriginError extends InputError {
  /** The HTTP status, or 0 if there was no answer. */
  readonly status: number;

  constructor(message: string, status = 0) {
    super(message);
    this.status = status;
  }

  get isTransient(): boolean {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

export function answeredWith({ host }: URL, status: number): OriginError {
  const remedy = status === 401 || status === 403 ? " Check the token, or the credentials in the Secret." : "";
  return new OriginError(`${host} answered ${statusLine(status)}.${remedy}`, status);
}

/** A request that never reached the origin, because the proxy failed or refused. */
export class ProxyError extends OriginError {}

export function proxyAnswered(proxy: string, { host }: URL, status: number): ProxyError {
  const remedy =
    status === 407
      ? "Check the user and password in its URL."
      : "Check that it allows and can reach that host, or add the host to NO_PROXY.";
  return new ProxyError(`${proxy} answered ${statusLine(status)} for ${host}. ${remedy}`);
}

export function proxyFailure(proxy: string, error: unknown): ProxyError {
  const code = codeOf(error);
  const untrusted = `its certificate is not accepted (${code}). Name its authority in NODE_EXTRA_CA_CERTS`;
  const cause = CAUSES[code] ?? (CERTIFICATE_CODES.test(code) ? untrusted : code === "Error" ? "it broke off" : code);
  return new ProxyError(`the connection to ${proxy} failed: ${cause}.`);
}

export function failure({ host }: URL, error: unknown): InputError {
  if (error instanceof InputError) return error;
  const code = codeOf(error);
  const untrusted = `its certificate is not accepted (${code}). A private authority goes in the Secret, as ca.crt`;
  const cause = CAUSES[code] ?? (CERTIFICATE_CODES.test(code) ? untrusted : code);
  return new OriginError(`the connection to ${host} failed: ${cause}.`);
}

function statusLine(status: number): string {
  return `${status} ${STATUS_CODES[status] ?? ""}`.trim();
}
