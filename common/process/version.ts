import { existsSync, readFileSync } from "node:fs";

/** Halocast's version. The build is one folder deeper than the sources, from which the tests run. */
export const VERSION = ((): string => {
  const beside = new URL("../../package.json", import.meta.url);
  const manifest = existsSync(beside) ? beside : new URL("../../../package.json", import.meta.url);
  return (JSON.parse(readFileSync(manifest, "utf8")) as { version: string }).version;
})();
