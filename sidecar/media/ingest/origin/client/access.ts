import { unescape } from "node:querystring";
import { CookieJar } from "tough-cookie";
import { loginFor, type Credentials } from "../../base/credentials.ts";

const MAX_COOKIES = 256;
/** The least length of a secret. Shorter values are options, not tokens, and would be found in any text. */
const SHORTEST_SECRET = 8;
const SHORTEST_PATH_TOKEN = 16;
/** Matches a query parameter that is a token: its name says so, or its value is long and no date. */
const TOKEN = /^[^=]*(tok|key|sig|auth|pass|secret|hmac|jwt)[^=]*=|^([^=]*=|(?!.*=))(?!\d{4}-\d\d-).{16}/i;

/** Decides which server is sent which credentials: the user's headers and token, and the origin's cookies. */
export class OriginAccess {
  readonly #entry: URL;
  readonly #trustedHosts: readonly string[];
  readonly #headers: Record<string, string>;
  readonly #jar = new CookieJar(undefined, { looseMode: true, allowSpecialUseDomain: true });
  readonly #cookieNames = new Set<string>();
  /** Where the latest request for the source's URL ended, after its redirects. */
  #landing: URL | undefined;
  /** Where the request before that ended. A track may still be in that session. */
  #formerLanding: URL | undefined;
  readonly #password: string;

  constructor(entry: URL, credentials: Credentials, trustedHosts: readonly string[]) {
    this.#entry = entry;
    this.#trustedHosts = trustedHosts;
    const { username, password } = loginFor(entry, credentials);
    this.#password = password;
    const basic = `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;
    this.#headers = { ...((username || password) && { authorization: basic }), ...credentials.headers };
  }

  /** The values that must not leave the source. */
  get secrets(): string[] {
    const words = Object.values(this.#headers).flatMap((value) => value.split(/[\s;=]+/));
    const tokens = [this.#entry, this.#landing, this.#formerLanding]
      .flatMap((url) => parametersOf(url))
      .filter((parameter) => TOKEN.test(parameter));
    const values = tokens.map((parameter) => parameter.slice(parameter.indexOf("=") + 1));
    const secrets = [...words, ...values, ...values.map(unescape)];
    if (this.#password) secrets.push(`:${this.#password}@`, `=${this.#password}`);
    return secrets.filter((value) => value.length >= SHORTEST_SECRET);
  }

  /** The folders of the URL that are long enough to be tokens, as some CDNs put the token in the path. */
  get pathTokens(): string[] {
    const folders = [this.#entry, this.#landing].flatMap((url) => url?.pathname.split("/").slice(0, -1) ?? []);
    return folders.filter((folder) => folder.length >= SHORTEST_PATH_TOKEN);
  }

  get entryHost(): string {
    return this.#entry.host;
  }

  isTrusted({ host, hostname }: URL): boolean {
    return this.#trustedHosts.some((trusted) => [host, hostname].includes(trusted.toLowerCase()));
  }

  landed(url: URL): void {
    [this.#formerLanding, this.#landing] = [this.#landing, url];
  }

  headersFor(url: URL): Record<string, string> {
    const own = this.#isOwn(url) ? this.#headers : {};
    const cookie = [own.cookie, this.#jar.getCookieStringSync(url.href)].filter(Boolean).join("; ");
    return { "user-agent": "halocast", ...own, ...(cookie && { cookie }) };
  }

  remember(url: URL, cookies: readonly string[] = []): void {
    for (const cookie of cookies) {
      this.#cookieNames.add(`${url.host} ${cookie.split("=", 1)[0]}`);
      this.#jar.setCookieSync(cookie, url.href, { ignoreError: true });
    }
    if (this.#cookieNames.size <= MAX_COOKIES) return;
    this.#jar.removeAllCookiesSync();
    this.#cookieNames.clear();
  }

  /** The URL with the first playlist's query added, as some CDNs want it on every request. Absent if none is added. */
  withToken(url: URL): URL | undefined {
    const tokenUrls = [url.origin === this.#landing?.origin && this.#landing, this.#isOwn(url) && this.#entry];
    const parameters = parametersOf(url);
    const count = parameters.length;
    for (const parameter of tokenUrls.flatMap((one) => parametersOf(one || undefined))) {
      if (!parameters.some((other) => nameOf(other) === nameOf(parameter))) parameters.push(parameter);
    }
    if (parameters.length === count) return undefined;
    return Object.assign(new URL(url), { search: parameters.join("&") });
  }

  /** Whether a server may be sent the credentials: it is the one that the user named, or one that the user trusts. */
  #isOwn(url: URL): boolean {
    const entry = this.#entry;
    if (entry.protocol === "https:" && url.protocol !== "https:") return false;
    return url.host === entry.host || this.isTrusted(url);
  }
}

/** A query's parameters as they were written, since a signature covers their spelling. */
function parametersOf(url: URL | undefined): string[] {
  return url?.search.slice(1).split("&").filter(Boolean) ?? [];
}

function nameOf(parameter: string): string | undefined {
  return parameter.split("=", 1)[0];
}
