import { Bug, codeOf } from "../../../../common/source-url/input-error.ts";

/** Why a session has ended, in the same words for every protocol. */
export const CAUSES = {
  refused: "the connection was refused",
  noAnswer: "it does not answer",
  noSuchHost: "there is no such host",
  wrongKey: "its stream key or path is wrong",
  wrongCredentials: "the credentials were refused",
  noSuchStream: "the server has no such stream",
  requestRefused: "the request was refused",
  wrongProtocol: "what it sent is not a stream in this protocol",
  hungUp: "it closed the connection before it sent a stream",
  ended: "the stream ended",
  stopping: "the source is stopping",
};

const SOCKET_CAUSES: [RegExp, string][] = [
  [/^ECONNREFUSED/, CAUSES.refused],
  [/^(ENOTFOUND|EAI_)/, CAUSES.noSuchHost],
  [/^(ETIMEDOUT|E(HOST|NET)UNREACH)/, CAUSES.noAnswer],
  [/^(ECONNRESET|EPIPE)/, "it broke off the connection"],
  [/^CERT_(HAS_EXPIRED|NOT_YET_VALID)/, "its certificate has expired, or is not valid yet"],
  [
    /^ERR_TLS_CERT_ALTNAME/,
    "its certificate is for another name. To trust it, put that certificate in the Secret as ca.crt",
  ],
  [/ALERT_(UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_\w+)$/, "it does not trust the source's certificate"],
  [/SELF_SIGNED|^UNABLE_TO_/, "its certificate is not trusted. Put the authority in the Secret as ca.crt"],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, "it does not speak TLS on that port"],
];

/** Puts a socket's error into words, since the error's own message may repeat a part of the URL. */
export function causeOf(error: unknown): string {
  if (error instanceof Bug) return error.message.replace(/\.$/, "");
  const code = codeOf(error);
  return SOCKET_CAUSES.find(([pattern]) => pattern.test(code))?.[1] ?? `the connection failed (${code})`;
}
