export function joinAddress(host: string, port: number): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** Splits an address into the host:port to dial, and the route that follows it if it leads through a gateway. */
export function splitRoute(address: string): { hostPort: string; route: string | undefined } {
  const [hostPort = "", route] = address.split("/");
  return { hostPort, route };
}

export function splitAddress(whole: string): { host: string; port: number } {
  const { hostPort: address } = splitRoute(whole);
  const colon = address.lastIndexOf(":");
  return { host: address.slice(0, colon).replace(/^\[(.*)\]$/, "$1"), port: Number(address.slice(colon + 1)) };
}

export function isAddress(text: string): boolean {
  const { port } = splitAddress(text);
  return /^(?:[\w.-]{1,253}|\[[\da-f:.]{2,45}\]):\d{1,5}$/i.test(text) && port >= 1 && port <= 65_535;
}
