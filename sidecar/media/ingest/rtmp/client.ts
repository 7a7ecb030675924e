import { joinAddress } from "../../../../common/base/host-port.ts";
import { loginFor, type Credentials } from "../base/credentials.ts";
import { CAUSES, causeOf } from "../session/causes.ts";
import { dial } from "../session/dial.ts";
import type { Session } from "../session/session.ts";
import type { SessionLocation } from "../../../../common/source-url/source-url.ts";
import { authenticationQuery } from "./adobe-authentication.ts";
import { textIn } from "./amf.ts";
import { RtmpConnection, USER_EVENTS, type Command, type RtmpRole } from "./connection.ts";
import { targetsOf, type PlayTarget } from "./targets.ts";

const TRANSACTIONS = { connect: 1, createStream: 2 };
/** The properties of a connect command: Flash Player's, which servers expect, and the codecs of Enhanced RTMP. */
const PLAYER = {
  flashVer: "LNX 9,0,124,2",
  fpad: false,
  capabilities: 15,
  audioCodecs: 4071,
  videoCodecs: 252,
  videoFunction: 1,
  fourCcList: ["avc1", "hvc1", "mp4a", ".mp3", "ac-3", "ec-3"],
};
/** The start time that asks for the live stream of a name, or else for its recording. */
const LIVE_OR_RECORDED = -2000;
const BUFFER_MS = 3000;
/** Adobe's authentication takes two connections that are refused, and then the one that plays. */
const MAX_CONNECTIONS = 3;
const WRONG_TARGET = [CAUSES.noSuchStream, CAUSES.requestRefused, CAUSES.hungUp];

/** Plays an RTMP server's stream into a session, and resolves with the reason why it has ended. */
export async function playRtmp(location: SessionLocation, credentials: Credentials, session: Session): Promise<string> {
  const { url, host, port } = location;
  const { username, password } = loginFor(url, credentials);

  async function play({ application, name }: PlayTarget): Promise<string> {
    let query: string | undefined = "";
    for (let connections = 0; connections < MAX_CONNECTIONS; connections++) {
      const connection = new RtmpConnection(await dial(location, credentials, session), session);
      const server = `${url.protocol}//${joinAddress(host, port)}`;
      const role: ClientRole = new ClientRole(connection, server, { application: application + query, name });
      const cause = await connection.run(role);
      query = authenticationQuery(role.refusal, username, password);
      if (query === undefined) return cause;
    }
    return CAUSES.wrongCredentials;
  }

  let cause = "";
  for (const target of targetsOf(location, credentials)) {
    cause = await play(target).catch(causeOf);
    if (!WRONG_TARGET.includes(cause)) break;
  }
  return cause;
}

/** Asks a server for one stream (RTMP 1.0, section 7.2.2.1). */
class ClientRole implements RtmpRole {
  /** The server's words for why it has refused. They may repeat the key, so they are never shown. */
  refusal = "";
  readonly #connection: RtmpConnection;
  readonly #server: string;
  readonly #target: PlayTarget;

  constructor(connection: RtmpConnection, server: string, target: PlayTarget) {
    this.#connection = connection;
    this.#server = server;
    this.#target = target;
  }

  ready(): void {
    const app = this.#target.application;
    this.#connection.command(0, "connect", TRANSACTIONS.connect, { app, tcUrl: `${this.#server}/${app}`, ...PLAYER });
  }

  command({ name, transaction, args: [, result] }: Command): void {
    const connection = this.#connection;
    const code = textIn(result, "code");
    if (name === "_error" || (name === "onStatus" && textIn(result, "level") === "error")) {
      this.refusal = `${code} ${textIn(result, "description")}`;
      connection.end(causeOfRefusal(this.refusal));
    } else if (name === "_result" && transaction === TRANSACTIONS.connect) {
      connection.announceWindow(false);
      connection.command(0, "createStream", TRANSACTIONS.createStream, null);
    } else if (name === "_result" && transaction === TRANSACTIONS.createStream) {
      const streamId = typeof result === "number" ? result >>> 0 : 1;
      connection.accept();
      connection.command(streamId, "play", 0, null, this.#target.name, LIVE_OR_RECORDED);
      connection.userControl(USER_EVENTS.setBufferLength, streamId, BUFFER_MS);
    } else if (name === "onStatus" && /^NetStream\.Play\.(Stop|UnpublishNotify)$/.test(code)) {
      connection.end(CAUSES.ended);
    }
  }

  earlyMedia(): void {
    this.#connection.accept();
  }
}

function causeOfRefusal(refusal: string): string {
  if (/auth|\b40[13]\b/i.test(refusal)) return CAUSES.wrongCredentials;
  return /not ?found|no such|InvalidApp/i.test(refusal) ? CAUSES.noSuchStream : CAUSES.requestRefused;
}
