// The field `files` of a FileDistribution.
import { z } from "zod";
import { isFolder, pathOf, type FileEntry } from "../../common/model/file-origins.ts";
import { MAX_PATH_BYTES } from "../../common/model/file-limits.ts";
import { pathProblem, PathSet } from "../../common/model/file-paths.ts";
import { MAX_URL_LENGTH } from "../../common/source-url/source-url.ts";
import { rules } from "./cel.ts";

/** The most entries in `files`. A folder or a prefix is one entry, however many files it has. */
export const MAX_ENTRIES = 1000;
/** The most bytes of `files` as JSON. The list goes into a Secret, which holds 1 MiB. */
const MAX_LIST_BYTES = 900_000;

const SCHEMES = ["https://", "http://", "s3://", "file:"];
const NO_SCHEME =
  "has no supported scheme. Write it like https://cdn.example/film.mp4, s3://bucket/films/ or file:films/";
const SUM_OF_FOLDER = "cannot be given for a folder or a prefix. Remove it, or list the files one by one.";
const BAD_PATH = "must be a relative path, with no empty part, '.', '..' or backslash. Write it like films/intro.mp4.";

/** What is wrong with one entry. No message repeats the URL, which may hold a password. */
function problemWith(entry: FileEntry): [field: keyof FileEntry, message: string] | undefined {
  const { url, sha256, path } = entry;
  if (!SCHEMES.some((scheme) => url.startsWith(scheme))) return ["url", NO_SCHEME];
  const parsed = URL.parse(url);
  if (!parsed || (parsed.protocol === "s3:" && !parsed.host))
    return ["url", "is not a valid URL. Check its host and its port."];
  if (isFolder(entry) && sha256 !== undefined) return ["sha256", SUM_OF_FOLDER];
  if (path !== undefined) return pathProblem(path) ? ["path", `cannot be used. ${pathProblem(path)}`] : undefined;
  if (isFolder(entry) || !pathProblem(pathOf(entry))) return undefined;
  return ["url", "does not end in a file's name. Give the entry a path."];
}

const entry = z
  .strictObject({
    url: z
      .string()
      .max(MAX_URL_LENGTH)
      .describe(
        "http(s)://, s3://bucket/key or file:path. With a slash at its end, an s3: or file: URL means every file below it.",
      ),
    sha256: z
      .string()
      .regex(/^[0-9A-Fa-f]{64}$/, "must be 64 hexadecimal digits, as sha256sum prints them.")
      .optional()
      .describe("The file's SHA-256. If the file has another, the distribution fails and releases nothing."),
    path: z
      .string()
      .max(MAX_PATH_BYTES)
      .optional()
      .describe("The file's path on an edge, by default the URL's last part. For a folder: where its files go."),
  })
  .superRefine((value, context) => {
    const [field, message] = problemWith(value) ?? [];
    if (field) context.addIssue({ code: "custom", path: [field], message });
  })
  // These rules use no regular expression, whose estimated cost over all entries Kubernetes would refuse. They sit on
  // the entry, because the API server repeats a refused value.
  .meta(
    rules(
      {
        rule: SCHEMES.map((one) => `self.url.startsWith('${one}')`).join(" || "),
        message: NO_SCHEME,
        fieldPath: ".url",
      },
      {
        rule: "!has(self.sha256) || self.url.startsWith('http') || !self.url.endsWith('/')",
        message: SUM_OF_FOLDER,
        fieldPath: ".sha256",
      },
      {
        rule: `!has(self.path) || !(${["//", "/./", "/../"].map((part) => `('/' + self.path + '/').contains('${part}')`).join(" || ")})`,
        message: BAD_PATH,
        fieldPath: ".path",
      },
    ),
  );

export const files = z
  .array(entry)
  .min(1)
  .max(MAX_ENTRIES)
  .superRefine((entries, context) => {
    if (Buffer.byteLength(JSON.stringify(entries)) > MAX_LIST_BYTES)
      context.addIssue(`is over ${MAX_LIST_BYTES / 1000} kB. Name a folder or a prefix in place of its files.`);
    const paths = new PathSet();
    for (const [index, one] of entries.entries()) {
      const collision = isFolder(one) || problemWith(one) ? undefined : paths.add(pathOf(one));
      if (collision) context.addIssue({ code: "custom", path: [index], message: `cannot be used. ${collision}` });
    }
  })
  .describe("The files. An edit of this list makes a new version.");
