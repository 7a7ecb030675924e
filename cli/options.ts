import { InvalidArgumentError, Option } from "commander";

/** `--http-port` can also be given as HALOCAST_HTTP_PORT. */
export function option(flags: string, description: string): Option {
  const created = new Option(flags, description);
  return created.env(`HALOCAST_${created.name().toUpperCase().replaceAll("-", "_")}`);
}

export function port(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError("Write a port from 0 to 65535.");
  return Number(text);
}
