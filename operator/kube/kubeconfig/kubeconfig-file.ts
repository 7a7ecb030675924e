import { readFileSync } from "node:fs";
import { dirname, resolve, sep } from "node:path";
import { z } from "zod";
import { messageOf } from "../../../common/base/message-of.ts";
import { decodeText } from "../../../common/base/text.ts";
import { documentsIn, YamlError } from "../../yaml/documents.ts";
import { lineFinder } from "../../yaml/places.ts";
import { fieldName } from "../../yaml/quoting.ts";
import { ValueReader } from "../../yaml/values.ts";

/** An optional field. kubectl reads null and an empty string as absent, and writes both itself. */
const optional = <Type extends z.ZodType>(type: Type): z.ZodType<z.output<Type> | undefined> =>
  z.preprocess((value) => (value === null || value === "" ? undefined : value), type.optional());
const text = optional(z.union([z.string(), z.number().transform(String)]));
const texts = optional(z.array(z.coerce.string()));
/** A boolean field. kubectl reads YAML 1.1, in which yes and on are true as well. */
const flag = optional(z.union([z.boolean(), z.stringbool()]));
const fields = <Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<{ [Key in keyof Shape]: z.ZodOptional<Shape[Key]> }> => z.object(shape).partial();

const cluster = fields({
  server: text,
  "certificate-authority": text,
  "certificate-authority-data": text,
  "insecure-skip-tls-verify": flag,
  "tls-server-name": text,
  "proxy-url": text,
  "disable-compression": flag,
  extensions: optional(z.array(fields({ name: text, extension: z.unknown() }))),
});

const exec = z.object({
  command: z.string().min(1),
  ...fields({
    apiVersion: text,
    args: texts,
    env: optional(z.array(z.object({ name: z.string(), value: text.optional() }))),
    installHint: text,
    interactiveMode: optional(z.enum(["Never", "IfAvailable", "Always"])),
    provideClusterInfo: flag,
  }).shape,
});

const user = fields({
  "client-certificate": text,
  "client-certificate-data": text,
  "client-key": text,
  "client-key-data": text,
  token: text,
  tokenFile: text,
  /** The spelling of tokenFile in Kubernetes' JavaScript client. */
  "token-file": text,
  username: text,
  password: text,
  exec: optional(exec),
  "auth-provider": optional(fields({ name: text, config: optional(z.record(z.string(), z.unknown())) })),
  as: text,
  "as-uid": text,
  "as-groups": texts,
  "as-user-extra": optional(z.record(z.string(), texts)),
});

const context = fields({ cluster: text, user: text, namespace: text });

const file = fields({
  "current-context": text,
  clusters: optional(z.array(fields({ name: text, cluster: optional(cluster) }))),
  users: optional(z.array(fields({ name: text, user: optional(user) }))),
  contexts: optional(z.array(fields({ name: text, context: optional(context) }))),
});

/** What proves a user to the API server. */
export interface Credentials {
  /** The value of the Authorization header. */
  readonly authorization?: string | undefined;
  /** A client certificate and its key, in PEM. */
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  /** When the credentials must be obtained again. */
  readonly expiresAtMs: number;
}

export type Cluster = z.output<typeof cluster>;
export type ExecPlugin = z.output<typeof exec>;
export type User = z.output<typeof user>;
export type KubeconfigFile = z.output<typeof file> & { readonly path: string };

/**
 * Reads one kubeconfig, and makes the paths in it absolute. Like kubectl, it ignores the fields that it does not know.
 * No error quotes the file, which holds credentials.
 */
export function readKubeconfigFile(path: string): KubeconfigFile {
  const { data, error } = file.safeParse(readYaml(path) ?? {});
  if (error) {
    const place = fieldName(error.issues[0]?.path ?? []);
    throw new Error(`${path} is not a kubeconfig: ${place || "its top level"} is missing or has the wrong form.`);
  }
  const absolute = (relative: string | undefined): string | undefined => relative && resolve(dirname(path), relative);
  for (const { cluster } of data.clusters ?? []) {
    if (cluster) cluster["certificate-authority"] = absolute(cluster["certificate-authority"]);
  }
  for (const { user } of data.users ?? []) {
    if (!user) continue;
    user["client-certificate"] = absolute(user["client-certificate"]);
    user["client-key"] = absolute(user["client-key"]);
    user.tokenFile = absolute(user.tokenFile ?? user["token-file"]);
    // A command with no separator is looked up on the PATH.
    if (user.exec?.command.includes(sep)) user.exec.command = resolve(dirname(path), user.exec.command);
  }
  return { ...data, path };
}

/** Reads a YAML file as kubectl does: only the first document, and the last value of a repeated key. */
function readYaml(path: string): unknown {
  const yaml = decodeText(readNamedFile("kubeconfig", path));
  try {
    const [document] = documentsIn(yaml);
    return document && new ValueReader(yaml, { allowsRepeatedKeys: true }).valueOf(document);
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    const line = lineFinder(yaml)(error.offset);
    const cause = error.code === "LIMIT" ? `at line ${line}, ${error.message}` : `its YAML is broken at line ${line}.`;
    // eslint-disable-next-line preserve-caught-error -- The parser's message may quote a credential.
    throw new Error(`${path} is not a kubeconfig: ${cause}`);
  }
}

/** Reads a file, and says in an error which field of the kubeconfig named it. */
export function readNamedFile(field: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`the ${field} ${path} cannot be read: ${messageOf(error)}`, { cause: error });
  }
}

/** Reads a PEM text that a kubeconfig gives either in base64, as FIELD-data, or as the path of a file, as FIELD. */
export function readPem<Field extends string>(
  entry: { readonly [key in NoInfer<Field> | `${NoInfer<Field>}-data`]?: string | undefined },
  field: Field,
): string | undefined {
  const [data, path] = [entry[`${field}-data`], entry[field]];
  if (data) return Buffer.from(data, "base64").toString();
  return path && readNamedFile(field, path).toString();
}
