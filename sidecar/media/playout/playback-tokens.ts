import { jwtVerify } from "jose/jwt/verify";
import type { IncomingMessage, ServerResponse } from "node:http";
import { LruMap } from "../../../common/base/lru-map.ts";
import { carrierOf, reset } from "../../../common/http/carrier.ts";
import { filterShortcut } from "../../../common/http/shortcut.ts";
import { publicKeyFrom } from "../../../common/identity/keys.ts";
import { pathOf, setHeaders, type Next } from "../../../common/http/routing.ts";
import { trustedNowMs } from "../../../common/identity/trusted-clock.ts";
import { UNGUARDED, type Guard } from "../../../common/process/guard.ts";
import { forbid, NO_REFERRER, refuse } from "./answers.ts";
import { HeldRequests } from "./held-requests.ts";

/** A path with a token. Playlists and the page use relative URLs, so a token in the path goes with every request. */
const SIGNED_PATH = /^\/t\/([^/?]*)(.*)$/s;
const MAX_TOKEN_LENGTH = 2048;
/** The most verified tokens that are remembered. A player asks several times a second. */
const MAX_REMEMBERED = 8192;
/** How long a request waits for the edge to join, which is as long as one waits for the first segment. */
const JOIN_WAIT_MS = 25_000;
const REVIEW_MS = 1000;
const OPEN_PATHS = new Set(["/healthz", "/readyz", "/metrics"]);
/** The player page's paths, served before the edge has joined. A screen that got an error would never ask again. */
const PAGE_PATH = /^\/(?:stats|[\w.]+\.(?:html|css|js))?$/;

const EXPIRED = "This URL has expired.";
const NOT_SIGNED = "This URL is damaged, or was not signed with this channel's current key.";

export interface TokenPolicy {
  /** The public key that verifies tokens. It is empty if none is needed, and absent until the edge has been told. */
  key(): string | undefined;
  isRevoked(id: string): boolean;
  /** Whether a path shows nothing of the stream or the channel, and so needs no good token. */
  readonly isOpen?: ((path: string) => boolean) | undefined;
}

interface VerifiedToken {
  readonly key: string;
  readonly id: string;
  readonly expiresAtMs: number;
}

const tokens = new WeakMap<IncomingMessage, string>();

/** The `t/TOKEN/` that `check` took out of a request's path, or "". It must go into URLs that lead to other pods. */
export function tokenPathOf(request: IncomingMessage): string {
  const token = tokens.get(request) ?? "";
  return /^[\w-][\w.-]*$/.test(token) ? `t/${token}/` : "";
}

/** Checks the tokens of signed playback URLs. An edge has only the public key, so it cannot make a token. */
export class PlaybackTokens {
  readonly #policy: TokenPolicy;
  readonly #guard: Guard;
  readonly #held = new HeldRequests((response) => refuse(response, 503, "This edge has not joined its channel yet."));
  readonly #remembered = new LruMap<VerifiedToken>(MAX_REMEMBERED);
  /** The answers in progress, with their tokens. An answer may go on for hours, and must end when its token does. */
  readonly #answering = new Map<ServerResponse, VerifiedToken | undefined>();
  /** Runs only while there are such answers, so that an idle channel wakes nothing. */
  #timer: NodeJS.Timeout | undefined;

  constructor(policy: TokenPolicy, guard = UNGUARDED) {
    this.#guard = guard;
    this.#policy = policy;
  }

  /** Retries the held requests. Must be called when the edge gets its `PeerConfig`. */
  wake(): void {
    this.#held.wake();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  /** Takes the token out of the path, and lets the request on only if it may be answered. */
  readonly check = (request: IncomingMessage, response: ServerResponse, next: Next): void => {
    const path = pathOf(request);
    if (OPEN_PATHS.has(path)) return next();
    const [, token, rest] = SIGNED_PATH.exec(request.url ?? "") ?? [];
    const pass = (): void => {
      if (rest !== undefined && !rest.startsWith("/"))
        return void response.writeHead(302, { location: `./${token}/` }).end();
      request.url = rest ?? request.url;
      if (token) tokens.set(request, token);
      next();
    };
    const admit = (verified: VerifiedToken | undefined): void => {
      this.#answering.set(response, verified);
      this.#timer ??= setInterval(() => this.#guard(() => this.#review()), REVIEW_MS).unref();
      response.on("close", () => this.#answering.delete(response));
      pass();
    };
    setHeaders(response, NO_REFERRER);
    filterShortcut(request, this.#filter);
    const unsignedPath = rest === undefined ? path : pathOf({ url: rest });
    if (this.#policy.isOpen?.(unsignedPath)) return pass();
    if (this.#policy.key() === undefined && PAGE_PATH.test(unsignedPath)) return admit(undefined);
    this.#held.hold(response, JOIN_WAIT_MS, () => {
      const key = this.#policy.key();
      if (key === undefined) return false;
      if (key === "") return (admit(undefined), true);
      this.#verify(token, key)
        .then((verified) => {
          if (typeof verified === "string") return forbid(request, response, verified);
          const problem = this.#problemWith(verified);
          if (problem) forbid(request, response, problem);
          else if (!response.closed) admit(verified);
        })
        .catch(next);
      return true;
    });
  };

  /** As `check`, for a shortcut. It takes only a token that has been verified before, and is still good. */
  readonly #filter = (url: string): string | undefined => {
    const [, token = "", rest = url] = SIGNED_PATH.exec(url) ?? [];
    const key = this.#policy.key();
    return key === "" || (key !== undefined && !this.#problemWith(this.#remembered.get(token))) ? rest : undefined;
  };

  /** Verifies a token, if one is given. Resolves with the reason if the token is bad. */
  async #verify(token: string | undefined, key: string): Promise<VerifiedToken | string | undefined> {
    if (token === undefined) return undefined;
    const known = this.#remembered.get(token);
    if (known?.key === key) return known;
    const publicKey = publicKeyFrom(Buffer.from(key, "base64"));
    if (token.length > MAX_TOKEN_LENGTH) return `This URL's token has more than ${MAX_TOKEN_LENGTH} characters.`;
    if (!publicKey) return NOT_SIGNED;
    try {
      const { payload } = await jwtVerify(token, publicKey, {
        algorithms: ["EdDSA", "Ed25519"],
        requiredClaims: ["exp"],
        currentDate: new Date(trustedNowMs()),
      });
      const verified = { key, id: String(payload.jti ?? ""), expiresAtMs: 1000 * (payload.exp ?? 0) };
      this.#remembered.set(token, verified);
      return verified;
    } catch (error) {
      const { code, claim } = error as { code?: string; claim?: string };
      if (code === "ERR_JWT_EXPIRED") return EXPIRED;
      if (claim === "nbf") return "This URL is not good yet.";
      return claim ? `This URL's token has no good ${claim} claim.` : NOT_SIGNED;
    }
  }

  #problemWith(verified: VerifiedToken | undefined): string | undefined {
    const key = this.#policy.key();
    if (!key) return undefined;
    if (!verified)
      return "This channel needs a signed URL, as in /t/TOKEN/live.m3u8. halocast token --playback makes one.";
    if (verified.key !== key || this.#policy.isRevoked(verified.id)) return "This URL has been revoked.";
    return verified.expiresAtMs <= trustedNowMs() ? EXPIRED : undefined;
  }

  #review(): void {
    if (this.#answering.size === 0) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
    for (const [response, verified] of this.#answering) {
      // An answer that is queued behind another is never told that its connection has closed.
      if (carrierOf(response.req).destroyed) this.#answering.delete(response);
      else if (this.#problemWith(verified)) reset(carrierOf(response.req));
    }
  }
}
