import { z } from "zod";
import { secretName } from "./fields.ts";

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
