import { status, type ServerDuplexStream } from "@grpc/grpc-js";
import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { RegistrarService, type RegistrarServer } from "../../proto/generated/halocast/v1/services.ts";
import { PeerMessage, type RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import { swarmIn } from "../../common/grpc/swarm-header.ts";
import { Authority } from "../../common/identity/authority.ts";
import type { Issuer } from "../certificates/issuer.ts";
import { TokenBucket } from "../../common/base/token-bucket.ts";
import { isOutside, type Credential } from "../../common/model/credential.ts";
import type { Origin } from "../core/registrar/membership/admission.ts";
import { settingsProblem } from "../core/registrar/settings.ts";
import type { Endpoint } from "./endpoint.ts";
import { callerHostOf, callerOf } from "./authoriser.ts";
import { answerWith, Refusal } from "../../common/identity/refusal.ts";
import type { Session, SessionListener } from "../drivers/ports.ts";
import { TOPOLOGIES } from "../../topologies/index.ts";

/** The most messages that may wait for a peer. One that lets more pile up is not reading. */
const MAX_BACKLOG_MESSAGES = 1024;
const REVIEW_MS = 500;
/**
 * The rate limit on a session's bytes, apart from probes' padding. The registrar counts messages, but bytes take time
 * to decode.
 */
const BYTES = { burst: 2 * 2 ** 20, perSecond: 512 * 1024 };

export interface RegistrarHandlers {
  readonly issuer: Issuer;
  /** The channel whose sessions are served. The channels of a pool accept one another's certificates. */
  readonly channel: string;
  accept(session: Session<RegistrarMessage>, origin: Origin): SessionListener<PeerMessage>;
  /** The address that a peer in the cluster is to dial for its session, if not the one that it was given. */
  directAddress?(): string | undefined;
}

/** The handlers of the operator's calls. Only the publisher's process has them. */
export interface SteeringHandlers {
  configure(settings: Settings): void;
  entrust(authority: Authority, pem: string): void;
  report(): Report | Promise<Report>;
}

interface LiveSession {
  /** The newest credential that the session's peer has been issued. */
  credential: Credential;
  /** Whether the registrar has admitted the peer. */
  isMember: boolean;
  end(code: status, reason: string): void;
}

interface SizedMessage {
  readonly message: PeerMessage;
  readonly bytes: number;
}

type SessionCall = ServerDuplexStream<SizedMessage, RegistrarMessage>;

/** Serves the Registrar service, and returns what stops it. A session lasts only while its peer has a valid certificate. */
export function serveRegistrar(
  endpoint: Endpoint,
  handlers: RegistrarHandlers,
  steering?: SteeringHandlers,
): () => void {
  /** The open sessions, by the peer's key. A peer has one as a member, and may have an idle one beside it. */
  const sessions = new Map<string, LiveSession>();
  const enrol: RegistrarServer["enrol"] = ({ request }, answer) =>
    answerWith(answer, async () => {
      const { certificate, credential } = await handlers.issuer.enrol(request, ({ id, key }, { isPool }) => {
        const live = sessions.get(key);
        // Only the pool's registrar extends a pool's invitation, since only it hears of every channel's blacklist.
        return !isPool && live?.isMember === true && live.credential.id === id;
      });
      const live = sessions.get(credential.key);
      if (live?.credential.id === credential.id && live.credential.invitation === credential.invitation)
        live.credential = credential;
      return { ...certificate, registrar: isOutside(credential) ? undefined : handlers.directAddress?.() };
    });
  endpoint.addService(
    { ...RegistrarService, session: { ...RegistrarService.session, requestDeserialize: sized } },
    {
      enrol,
      session: (call: SessionCall) => serveSession(call, endpoint, handlers, sessions),
      ...(steering && steeringService(steering, handlers.issuer)),
    },
  );
  const timer = setInterval(() => {
    for (const live of sessions.values()) {
      const refusal = endpoint.authoriser.refusalOf(live.credential);
      if (refusal) live.end(refusal.code, refusal.details);
    }
  }, REVIEW_MS);
  return () => clearInterval(timer);
}

function steeringService(
  handlers: SteeringHandlers,
  issuer: Issuer,
): Pick<RegistrarServer, "steer" | "inspect" | "entrust"> {
  return {
    steer: ({ request }, answer) =>
      answerWith(answer, () => {
        const problem = settingsProblem(request, TOPOLOGIES);
        if (problem) throw new Refusal(status.INVALID_ARGUMENT, problem);
        handlers.configure(request);
        return handlers.report();
      }),
    inspect: (_call, answer) => answerWith(answer, () => handlers.report()),
    entrust: ({ request }, answer) => answerWith(answer, () => entrust(request.pem, handlers, issuer)),
  };
}

/** Answers `Registrar.Entrust`. */
export function entrust(pem: string, handlers: Pick<SteeringHandlers, "entrust">, issuer: Issuer): object {
  let authority: Authority;
  try {
    authority = new Authority(pem);
  } catch (error) {
    throw new Refusal(status.INVALID_ARGUMENT, (error as Error).message);
  }
  const { root, generation } = issuer.authority;
  if (authority.root !== root) throw new Refusal(status.INVALID_ARGUMENT, "the authority is another channel's");
  if (authority.generation > generation) handlers.entrust(authority, pem);
  return {};
}

function sized(encoded: Buffer): SizedMessage {
  const message = PeerMessage.decode(encoded);
  return {
    message,
    bytes: encoded.length - (message.body?.$case === "probePacket" ? message.body.value.padding.length : 0),
  };
}

function serveSession(
  call: SessionCall,
  endpoint: Endpoint,
  handlers: RegistrarHandlers,
  sessions: Map<string, LiveSession>,
): void {
  const { channel = handlers.channel } = swarmIn(call.metadata) ?? {};
  if (channel !== handlers.channel) {
    const details = `this address leads to the source of ${handlers.channel}, which is another channel`;
    return endpoint.endCall(call, { code: status.FAILED_PRECONDITION, details });
  }
  const credential = callerOf(call);
  let isClosed = false;
  const close = (code: status, details: string): void => {
    if (isClosed) return;
    isClosed = true;
    endpoint.endCall(call, { code, details });
    unlist();
  };
  let listedAs = "";
  const unlist = (): void => void (sessions.get(listedAs) === live && sessions.delete(listedAs));
  const listAs = (key: string): void => {
    unlist();
    sessions.get(key)?.end(status.ABORTED, "the peer has opened another session");
    sessions.set((listedAs = key), live);
  };
  const end = (code: status, reason: string): void => {
    if (!isClosed) listener.onClosed(reason);
    close(code, reason);
  };
  const live = { credential, isMember: false, end };
  const session: Session<RegistrarMessage> = {
    close: (reason, isTransient) =>
      close(live.isMember || isTransient ? status.ABORTED : status.FAILED_PRECONDITION, reason),
    send: (message) => {
      live.isMember ||= message.body?.$case === "welcome";
      if (call.writableLength > MAX_BACKLOG_MESSAGES) end(status.ABORTED, "the peer does not read");
      else if (!isClosed) call.write(message);
    },
  };
  const listener = handlers.accept(session, { credential, host: callerHostOf(call) });
  const byteLimit = new TokenBucket();
  call.on("data", ({ message, bytes }: SizedMessage) => {
    if (!byteLimit.take(BYTES, performance.now(), bytes)) end(status.RESOURCE_EXHAUSTED, "the peer says too much");
    if (isClosed) return;
    const kind = message.body?.$case;
    if (!listedAs || (kind === "join" && listedAs !== credential.key))
      listAs(kind === "standbyJoin" ? `standby ${credential.key}` : credential.key);
    listener.onMessage(message);
  });
  call.on("end", () => end(status.ABORTED, "the peer closed its session"));
  call.on("cancelled", () => end(status.ABORTED, "the connection ended"));
}
