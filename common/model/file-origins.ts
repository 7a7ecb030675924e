// Where a distribution's files come from, as the operator hands it to the source.

/** One entry of `spec.files`. */
export interface FileEntry {
  url: string;
  sha256?: string | undefined;
  path?: string | undefined;
}

export interface OriginList {
  readonly files: readonly FileEntry[];
  readonly trustedHosts?: readonly string[] | undefined;
  readonly s3?: { readonly endpoint?: string | undefined; readonly region?: string | undefined } | undefined;
}

/** Whether an entry stands for all files below a folder or a prefix. */
export function isFolder({ url }: FileEntry): boolean {
  return /^(s3|file):.*\/$/.test(url);
}

/** The path that an entry's file has on an edge. For a folder it is where its files go, which may be the top. */
export function pathOf(entry: FileEntry): string {
  const { url, path } = entry;
  if (path !== undefined || isFolder(entry)) return path ?? "";
  // Only an HTTP URL has a query or a fragment. In a key or a file's name, ? and # are letters like any other.
  const whole = url.startsWith("http") ? (URL.parse(url)?.pathname ?? "") : url.replace(/^file:|^s3:\/\/[^/]*/, "");
  const last = whole.split("/").at(-1) ?? "";
  return /^file:(?!\/\/)/.test(url) ? last : unescaped(last);
}

/** Undoes percent escapes. Text with a percent sign that begins no escape is taken as it stands. */
export function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
