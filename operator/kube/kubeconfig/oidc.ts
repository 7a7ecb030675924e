// kubectl's auth-provider `oidc`. It keeps an ID token in the kubeconfig, and renews it with a refresh token.
import { decodeJwt } from "jose/jwt/decode";
import { closeSync, openSync, readFileSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { json } from "node:stream/consumers";
import { isMap, isSeq } from "yaml";
import { decodeText } from "../../../common/base/text.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { documentsIn } from "../../yaml/documents.ts";
import { readKubeconfigFile, readPem } from "./kubeconfig-file.ts";
import type { Context } from "./kubeconfig.ts";
import { proxyFromEnvironment } from "./proxy.ts";
import { Transport } from "./transport.ts";

const TIMEOUT_MS = 15_000;
/** How early a token counts as expired, so that it does not expire on its way to the API server. */
const MARGIN_MS = 10_000;

type Source = NonNullable<Context["userSource"]>;
type Settings = Readonly<Record<string, string | undefined>>;

/** Returns the user's ID token, renewed if it has expired. It reads the file anew, since kubectl renews it too. */
export async function oidcToken(source: Source): Promise<{ token: string; expiresAtMs: number }> {
  const entry = readKubeconfigFile(source.path).users?.find(({ name }) => name === source.name);
  const settings = (entry?.user?.["auth-provider"]?.config ?? {}) as Settings;
  let token = settings["id-token"] ?? "";
  if (expiryMsOf(token) <= Date.now()) {
    token = await renew(source, settings).catch((error: unknown) => {
      throw new Error(`the kubeconfig's OIDC token has expired, and was not renewed: ${messageOf(error)}`);
    });
  }
  return { token, expiresAtMs: expiryMsOf(token) };
}

function expiryMsOf(token: string): number {
  try {
    return (decodeJwt(token).exp ?? 0) * 1000 - MARGIN_MS;
  } catch {
    return 0;
  }
}

async function renew(source: Source, settings: Settings): Promise<string> {
  const { "idp-issuer-url": issuer, "refresh-token": refreshToken } = settings;
  const { "client-id": id = "", "client-secret": secret } = settings;
  if (!issuer || !refreshToken) throw new Error("it has no refresh-token or no idp-issuer-url. Log in again.");
  const discovery = await ask(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`, settings);
  const endpoint = discovery.token_endpoint;
  if (!endpoint) throw new Error("the issuer names no token_endpoint. Check idp-issuer-url.");

  // Providers differ in whether they take the client's secret in a header or in the form, so kubectl tries both.
  const form = { grant_type: "refresh_token", refresh_token: refreshToken };
  const basic = Buffer.from(`${encodeURIComponent(id)}:${encodeURIComponent(secret ?? "")}`).toString("base64");
  let answer = await ask(endpoint, settings, form, { authorization: `Basic ${basic}` });
  if (!answer.id_token)
    answer = await ask(endpoint, settings, { ...form, client_id: id, ...(secret && { client_secret: secret }) });
  if (!answer.id_token) throw new Error(`the issuer answered ${answer.error ?? "with no ID token"}. Log in again.`);
  save(source, { "id-token": answer.id_token, "refresh-token": answer.refresh_token ?? refreshToken });
  return answer.id_token;
}

/** Gets a JSON object from the provider, or posts a form to it. An answer that is not one has an `error`. */
async function ask(
  address: string,
  settings: Settings,
  form?: Record<string, string>,
  headers = {},
): Promise<Settings> {
  const url = new URL(address);
  const authority = readPem(settings, "idp-certificate-authority");
  const response = await new Transport({ url, authority, proxy: proxyFromEnvironment(url, process.env) }).send({
    method: form ? "POST" : "GET",
    path: url.pathname + url.search,
    headers: { ...headers, ...(form && { "content-type": "application/x-www-form-urlencoded" }) },
    body: form && new URLSearchParams(form).toString(),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  return ((await json(response).catch(() => undefined)) ?? { error: `HTTP ${response.statusCode}` }) as Settings;
}

/**
 * Writes new tokens into the kubeconfig. Many providers honour a refresh token only once, so kubectl would otherwise be
 * logged out. It takes the same lock as kubectl, and replaces the file in one step.
 */
function save({ path, name }: Source, tokens: Record<string, string>): void {
  const [lock, target] = [`${path}.lock`, realpathSync(path)];
  closeSync(openSync(lock, "wx"));
  try {
    const [document, second] = documentsIn(decodeText(readFileSync(target)));
    if (!document || second) throw new Error(`${path} must hold one YAML document, for a new token to be saved in it.`);
    const users = document.get("users");
    const entry = isSeq(users) && users.items.find((item) => isMap(item) && String(item.get("name")) === name);
    if (!isMap(entry)) throw new Error(`${path} no longer has the user ${name}.`);
    for (const [key, token] of Object.entries(tokens)) entry.setIn(["user", "auth-provider", "config", key], token);
    const draft = `${target}.${process.pid}`;
    writeFileSync(draft, document.toString({ lineWidth: 0 }), { mode: statSync(target).mode, flag: "wx" });
    renameSync(draft, target);
  } finally {
    rmSync(lock);
  }
}
