import { listenerOf, parseSourceUrl } from "../../common/source-url/source-url.ts";
import { urlProblem } from "../../common/source-url/url-problems.ts";
import type { FieldProblem } from "./check.ts";
import type { Channel } from "./schema.ts";

/** The inputs of a valid channel that cannot work as they are written. `urlProblem` says why the schema lets them in. */
export function inputProblems({ spec: { source } }: Channel): FieldProblem[] {
  const { backup } = source;
  const first = urlProblem(source.url, source.secretName !== undefined);
  const second =
    backup && (urlProblem(backup.url, backup.secretName !== undefined) ?? portClash(source.url, backup.url));
  return [
    ...(first ? [{ path: ["spec", "source", "url"], message: first }] : []),
    ...(second ? [{ path: ["spec", "source", "backup", "url"], message: second }] : []),
  ];
}

/** Says if both inputs would listen at one place. Two multicast groups can share a port, as can two addresses. */
function portClash(firstUrl: string, backupUrl: string): string | undefined {
  const [first, backup] = [firstUrl, backupUrl].map((url) => {
    const location = parseSourceUrl(url);
    const listener = listenerOf(location);
    return listener && "host" in location ? { ...listener, host: location.host } : undefined;
  });
  if (!first || !backup || first.protocol !== backup.protocol || first.port !== backup.port) return undefined;
  const takesAll = [first, backup].some(({ host }) => /^(0\.0\.0\.0|::)$/.test(host));
  const clashes = takesAll || (first.host === backup.host && !first.multicast);
  return clashes
    ? `listens on ${first.protocol} port ${first.port}, as the first input does. Give it another.`
    : undefined;
}
