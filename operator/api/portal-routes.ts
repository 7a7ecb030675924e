import { z } from "zod";
import { secretName } from "./fields.ts";
import { annotations, DNS_LABEL, labels } from "./labels.ts";

const DNS_NAME = String.raw`[a-z0-9](?:[-a-z0-9]*[a-z0-9])?(?:[.][a-z0-9](?:[-a-z0-9]*[a-z0-9])?)*`;
/** A host's last label has a letter, since neither an Ingress nor an HTTPRoute takes an IP address. */
const HOST = String.raw`(?:[a-z0-9](?:[-a-z0-9]*[a-z0-9])?[.])*[a-z](?:[-a-z0-9]*[a-z0-9])?`;
const BAD_HOST = "must be a DNS name in lower case, without a scheme or a port. Write it like tv.example.com.";

const text = (pattern: string, message: string): z.ZodString =>
  z
    .string()
    .max(253, { abort: true })
    .regex(new RegExp(`^${pattern}$`), message);
const objectName = (): z.ZodString => text(DNS_NAME, "must be a name in lower-case letters, digits, dots and dashes.");

export const ingress = z
  .strictObject({
    host: text(HOST, BAD_HOST).describe("The DNS name in the viewers' link."),
    className: objectName().optional().describe("The IngressClass. By default the cluster's default."),
    tls: z
      .strictObject({
        secretName: secretName()
          .optional()
          .describe("The TLS Secret for the host. Without one, the ingress controller chooses the certificate."),
      })
      .optional()
      .describe("If given, the Ingress serves HTTPS."),
    labels: labels().optional().describe("Labels to add."),
    annotations: annotations().optional().describe("Annotations to add, such as cert-manager's issuer."),
  })
  .optional()
  .describe("If given, the Ingress NAME-portal leads to the portal. Set trustedProxies too.");

const parentRef = z.strictObject({
  name: objectName().describe("The Gateway's name."),
  namespace: z
    .string()
    .max(63)
    .regex(DNS_LABEL, "must be a namespace's name, in lower-case letters, digits and dashes.")
    .optional()
    .describe("The Gateway's namespace. By default the channel's."),
  sectionName: objectName().optional().describe("One of the Gateway's listeners. By default all that fit."),
  port: z.int().min(1).max(65535).optional().describe("If given, only the listeners on this port."),
  group: text(`(?:${DNS_NAME})?`, "must be an API group. Write it like gateway.networking.k8s.io.")
    .optional()
    .describe("The parent's API group, if it is not a Gateway."),
  kind: text("[A-Za-z](?:[-A-Za-z0-9]*[A-Za-z0-9])?", "must be a kind. Write it like Gateway.")
    .optional()
    .describe("The parent's kind, if it is not a Gateway."),
});

export const httpRoute = z
  .strictObject({
    parentRefs: z.array(parentRef).min(1).max(32).describe("The Gateways to attach to."),
    hostnames: z
      .array(text(`(?:[*][.])?${HOST}`, BAD_HOST))
      .max(16)
      .optional()
      .describe("The DNS names to serve. The first without a wildcard is in the viewers' link."),
    scheme: z
      .enum(["https", "http"])
      .default("https")
      .describe("What the Gateway's listener speaks. It is used only for the link in the status."),
    labels: labels().optional().describe("Labels to add."),
    annotations: annotations().optional().describe("Annotations to add."),
  })
  .optional()
  .describe(
    "If given, the HTTPRoute NAME-portal leads to the portal. It needs the Gateway API. Set trustedProxies too.",
  );
