import {
  ServerInterceptingCall,
  status,
  type Metadata,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
  type ServerListener,
  type ServerMethodDefinition,
} from "@grpc/grpc-js";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { DenyList } from "../../proto/generated/halocast/v1/session.ts";
import { credentialOf } from "../../common/identity/subject.ts";
import { TokenBuckets, scaledRate } from "../../common/base/token-bucket.ts";
import { isOutside, type Credential } from "../../common/model/credential.ts";
import { Refusal, type RejectReason } from "../../common/identity/refusal.ts";
import { isCompressed, rememberStream } from "../../common/grpc/grpc-internals.ts";
import { Counts } from "../../common/base/counts.ts";
import type { Mark } from "../../common/grpc/dial.ts";
import { swarmIn } from "../../common/grpc/swarm-header.ts";
import { remoteHostOf } from "../../common/process/address-scope.ts";
import { Denials } from "./denials.ts";
import { trustedNowMs } from "../../common/identity/trusted-clock.ts";
import type { QuotaHolder } from "../signing/record-verifier.ts";

/** The rate limit on each peer's calls. A peer that fetches all of a 200 Mbit/s stream makes 800 calls a second. */
const CALLS = { burst: 2000, perSecond: 1000 };
/** How soon a call's request must be complete, and how many incomplete requests a peer may have. */
const REQUESTS = { withinMs: 3000, most: 256 };

const isMember = ({ role }: Credential): boolean => role !== "operator" && role !== "source";
const isEdge = ({ role }: Credential): boolean => role === "edge";
const isTransferPeer = ({ role }: Credential): boolean => role === "edge" || role === "angel" || role === "source";
const isOperator = ({ role }: Credential): boolean => role === "operator";

/** Who may make each call. A call that is not listed is refused to everyone. */
const ACCESS: Record<string, "anyone" | ((caller: Credential) => boolean)> = {
  "Blocks/Subscribe": isMember,
  "Blocks/Fetch": isMember,
  "Blocks/Pull": isMember,
  "Rewind/List": (caller) => !isOperator(caller),
  "Rewind/Read": (caller) => !isOperator(caller),
  "Rewind/Replay": isEdge,
  "Overlay/Converse": isEdge,
  "Registrar/Enrol": "anyone",
  "Registrar/Session": isMember,
  "Registrar/Steer": isOperator,
  "Registrar/Inspect": isOperator,
  "Registrar/Entrust": isOperator,
  "Roster/Changes": isOperator,
  "Pool/Session": isEdge,
  "Pool/Steer": isOperator,
  "Distribution/Session": isTransferPeer,
  "Distribution/Steer": isOperator,
  "Pieces/Link": isTransferPeer,
  "Sources/Follow": ({ role }) => role === "source",
  "NatTester/Match": isOutside,
  "NatTester/Forward": isOutside,
  "Gossip/Exchange": isOutside,
  "Gossip/Attach": isOutside,
  "Gossip/Relay": isOutside,
};

/** What a refusal counts as in the metrics, by its status. Any other status counts as a flood. */
const REASONS: Partial<Record<status, RejectReason>> = {
  [status.UNAUTHENTICATED]: "credential",
  [status.PERMISSION_DENIED]: "forbidden",
  [status.DEADLINE_EXCEEDED]: "slow",
};

/** Whom a dial is meant to reach. Without an id, any peer of the role will do. */
export type ExpectedPeer = Pick<Contact, "role"> & Partial<Contact> & { readonly mark?: Mark };

const admitted = new WeakMap<Metadata, Credential>();

/** The credential of whoever made a call that the authoriser has admitted. */
export function callerOf({ metadata }: { metadata: Metadata }): Credential {
  const caller = admitted.get(metadata);
  if (!caller) throw new Error("the call has no certificate");
  return caller;
}

/** The address that a call comes from, without its port. */
export function callerHostOf(call: { getPeer(): string }): string {
  return remoteHostOf({ remoteAddress: call.getPeer().replace(/:\d+$/, "") });
}

/** Whose quota a caller uses. An outside edge can take any number of names, so its invitation holds the quota. */
export function quotaHolderOf(credential: Credential): QuotaHolder {
  return isOutside(credential)
    ? { name: credential.invitation, maxUses: credential.maxUses }
    : { name: credential.key, maxUses: 1 };
}

/** Decides which certificates are still valid, and checks that on every call, since a connection may outlive one. */
export class Authoriser {
  readonly #owner: string;
  readonly #onReject: (reason: RejectReason) => void;
  readonly #calls = new TokenBuckets();
  readonly #unfinished = new Counts();
  #denials = new Denials({ revoked: [], blacklisted: [] });
  /** On a pool's edge, each channel's own list. It holds only for that channel, so that no channel can harm another. */
  readonly #channelDenials = new Map<string, Denials>();
  #leastGeneration = 0;

  /** `owner` is what issues the certificates, as a refusal names it. */
  constructor(onReject: (reason: RejectReason) => void, owner: "channel" | "pool" = "channel") {
    this.#owner = owner;
    this.#onReject = onReject;
  }

  /** Takes the deny list that holds for the whole process. */
  update(denyList: DenyList): void {
    this.#denials = new Denials(denyList);
    this.#leastGeneration = Math.max(this.#leastGeneration, denyList.leastGeneration);
  }

  /** Takes the deny list of one of the process's channels, or forgets it. */
  updateChannel(channel: string, denyList: DenyList | undefined): void {
    if (denyList) this.#channelDenials.set(channel, new Denials(denyList));
    else this.#channelDenials.delete(channel);
  }

  isRevoked(id: string, channel = ""): boolean {
    return this.#denials.isRevoked(id) || (this.#channelDenials.get(channel)?.isRevoked(id) ?? false);
  }

  /** The reason, if any, to end even a peer's open connections; or with a channel, its open calls for that channel. */
  denialOf(credential: Credential, channel = ""): Refusal | undefined {
    const { invitedUntilMs } = credential;
    if (invitedUntilMs > 0 && invitedUntilMs <= trustedNowMs()) return unauthenticated("the invitation has expired");
    return this.#denials.denialOf(credential) ?? this.#channelDenials.get(channel)?.denialOf(credential);
  }

  refusalOf(credential: Credential, channel?: string): Refusal | undefined {
    if (credential.expiresAtMs <= trustedNowMs()) return unauthenticated("the certificate has expired");
    if (credential.generation < this.#leastGeneration)
      return unauthenticated("the certificate is from an authority that has been replaced");
    return this.denialOf(credential, channel);
  }

  /** Checks requests that come on an open call as if each were a call of its own. */
  refusalOfRequests(caller: Credential, count: number, channel?: string): Refusal | undefined {
    const refusal = this.refusalOf(caller, channel) ?? this.#refusalOfRate(caller, count, "too many requests");
    return refusal && this.counted(refusal);
  }

  /** Counts a refusal in the metrics, and returns it. */
  counted(refusal: Refusal): Refusal {
    this.#onReject(REASONS[refusal.code] ?? "flood");
    return refusal;
  }

  /** Returns the check on a peer that this one has dialled. */
  expecting(wanted: ExpectedPeer): (found: Credential) => string | undefined {
    return (found) =>
      found.role === wanted.role && (!wanted.id || (found.id === wanted.id && found.key === wanted.key))
        ? this.refusalOf(found)?.details
        : `${found.id} answered in place of ${wanted.id || `the ${wanted.role}`}`;
  }

  readonly interceptor: ServerInterceptor = (method, call) =>
    new ServerInterceptingCall(call, { start: (next) => next(this.#listenerFor(method, call)) });

  #listenerFor(
    method: ServerMethodDefinition<unknown, unknown>,
    call: ServerInterceptingCallInterface,
  ): ServerListener {
    let complete = (): void => undefined;
    const refuse = (refusal: Refusal): void => {
      complete();
      const { code, details } = this.counted(refusal);
      call.sendStatus({ code, details });
    };
    return {
      onReceiveMetadata: (metadata, next) => {
        const caller = credentialOn(call);
        const refusal =
          this.#refusalOfCall(method.path, caller, swarmIn(metadata)?.channel) ??
          (isCompressed(call) ? new Refusal(status.UNIMPLEMENTED, "requests are not compressed") : undefined) ??
          (caller && this.#refusalOfRate(caller, 1, "too many calls"));
        if (refusal) return refuse(refusal);
        if (caller) admitted.set(metadata, caller);
        rememberStream(metadata, call);
        complete = this.#limitRequestTime(caller, () =>
          refuse(new Refusal(status.DEADLINE_EXCEEDED, "no request came")),
        );
        next(metadata);
      },
      onReceiveMessage: (message, next) => {
        if (method.requestStream) complete();
        next(message);
      },
      onReceiveHalfClose: (next) => {
        complete();
        next();
      },
      onCancel: () => complete(),
    };
  }

  #refusalOfCall(path: string, caller: Credential | undefined, channel?: string): Refusal | undefined {
    const name = path.replace("/halocast.v1.", "");
    const access = ACCESS[name];
    if (access === "anyone") return undefined;
    if (!caller) return unauthenticated(`this call needs a current certificate of this ${this.#owner}`);
    const denial = access?.(caller) ? undefined : `the certificate of ${caller.id} does not allow ${name}`;
    return this.refusalOf(caller, channel) ?? (denial ? new Refusal(status.PERMISSION_DENIED, denial) : undefined);
  }

  /** Charges calls to a caller's quota, or returns a refusal with these details if the quota is used up. */
  #refusalOfRate(caller: Credential, calls: number, details: string): Refusal | undefined {
    const { name, maxUses } = quotaHolderOf(caller);
    const rate = scaledRate(CALLS, maxUses);
    const hasRoom =
      this.#unfinished.of(name) < REQUESTS.most * maxUses && this.#calls.of(name).take(rate, performance.now(), calls);
    return hasRoom ? undefined : new Refusal(status.RESOURCE_EXHAUSTED, details);
  }

  /** Starts the time limit on a request. Returns what to call when the request is complete, or the call has ended. */
  #limitRequestTime(caller: Credential | undefined, late: () => void): () => void {
    const name = caller ? quotaHolderOf(caller).name : "";
    let timer: NodeJS.Timeout | undefined = setTimeout(late, REQUESTS.withinMs);
    this.#unfinished.add(name, 1);
    return () => {
      if (timer) this.#unfinished.add(name, -1);
      clearTimeout(timer);
      timer = undefined;
    };
  }
}

/**
 * The caller's credential. grpc-js throws if the connection has closed since the call was read, which would end the
 * process.
 */
function credentialOn(call: ServerInterceptingCallInterface): Credential | undefined {
  try {
    const certificate = call.getAuthContext().sslPeerCertificate;
    return certificate && credentialOf(certificate);
  } catch {
    return undefined;
  }
}

function unauthenticated(details: string): Refusal {
  return new Refusal(status.UNAUTHENTICATED, details);
}
