import { z } from "zod";
import type { Rule } from "./cel.ts";
import { secretName } from "./fields.ts";
import type { ServiceSettings } from "./service-settings.ts";

export const tls = z
  .strictObject({
    secretName: secretName().describe(
      "A Secret with tls.crt and tls.key, such as cert-manager makes. A renewal needs no restart.",
    ),
  })
  .optional()
  .describe(
    "Edges and portals also serve HTTPS, with HTTP/2, on port 8443. An outside edge takes its own certificate from files.",
  );

/** The sections that have a Service for players. */
const SECTIONS = ["playout", "portal"] as const;
export const USUAL_PORTS = { port: 8080, httpsPort: 8443 };

type PlayerServices = { playout: { tls?: unknown } } & {
  [Section in (typeof SECTIONS)[number]]?: { service?: ServiceSettings | undefined } | undefined;
};

export const SAME_PORT = `gives HTTP and HTTPS the same port. Give port (by default ${USUAL_PORTS.port}) and httpsPort (by default ${USUAL_PORTS.httpsPort}) different numbers.`;

/** The sections whose Service would have one port twice. */
export function sectionsWithSamePort(spec: PlayerServices): string[] {
  return SECTIONS.filter((section) => {
    const { port = USUAL_PORTS.port, httpsPort = USUAL_PORTS.httpsPort } = spec[section]?.service ?? {};
    return spec.playout.tls !== undefined && port === httpsPort;
  });
}

export const DIFFERENT_PORTS: Rule[] = SECTIONS.map((section) => {
  const service = `self.${section}.service`;
  const [port, httpsPort] = Object.entries(USUAL_PORTS).map(
    ([field, usual]) => `(has(${service}.${field}) ? ${service}.${field} : ${usual})`,
  );
  const isAbsent = ["self.playout", "self.playout.tls", ...(section === "portal" ? ["self.portal"] : []), service].map(
    (field) => `!has(${field})`,
  );
  return {
    rule: [...isAbsent, `${port} != ${httpsPort}`].join(" || "),
    message: SAME_PORT,
    fieldPath: `.${section}.service`,
  };
});
