import { STATUS_CODES } from "node:http";
import { codeOf, InputError } from "../input-error.ts";

export const STALL_MS = 8000;

const CAUSES: Record<string, string> = {
  ENOTFOUND: "there is no such host",
  ECONNREFUSED: "it was refused",
  ECONNRESET: "it broke off",
  EPROTO: "the server does not speak TLS. Try http://",
};

export class OriginError extends InputError {
  /** 0 if there was no answer. */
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
  return new OriginError(`${`${host} answered ${status} ${STATUS_CODES[status] ?? ""}`.trim()}.${remedy}`, status);
}

export function stalled({ host }: URL): OriginError {
  return new OriginError(`${host} sent nothing for ${STALL_MS / 1000} s.`);
}

export function failure({ host }: URL, error: unknown): InputError {
  if (error instanceof InputError) return error;
  const code = codeOf(error);
  const untrusted = `its certificate is not accepted (${code}). A private authority goes in the Secret, as ca.crt`;
  const cause = CAUSES[code] ?? (/CERT|SIGNATURE/.test(code) ? untrusted : code);
  return new OriginError(`the connection to ${host} failed: ${cause}.`);
}
