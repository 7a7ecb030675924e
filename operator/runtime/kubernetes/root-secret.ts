import type { V1Secret } from "@kubernetes/client-node";
import { isRootSecret } from "../../../sidecar/identity/root.ts";
import type { StoredRoot } from "../../reconcile/blueprint.ts";

/** Nothing, if the Secret has no root in it. */
export function rootIn({ data }: V1Secret): StoredRoot | undefined {
  const field = (key: string): string =>
    Buffer.from(data?.[key] ?? "", "base64")
      .toString()
      .trim();
  const [secret, generation] = [field("secret"), field("authority")];
  return isRootSecret(secret)
    ? { secret, generation: /^\d{1,7}$/.test(generation) ? Number(generation) : 0 }
    : undefined;
}
