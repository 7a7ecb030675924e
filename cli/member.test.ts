import { expect, test } from "vitest";
import { Credentials } from "../common/identity/testing/credentials.ts";
import { readMemberFlags } from "./member.ts";

const join = await (await Credentials.create()).invite({ id: "edges-1", role: "edge" });
const httpsWith = async (flags) =>
  (await readMemberFlags("edge", { join, registrar: "127.0.0.1:1", name: "a", ...flags })).pod.https;

test("HTTPS is on port 8443 with both files, off without flags, and refused with only some", async () => {
  expect(await httpsWith({ tlsCert: "a", tlsKey: "b" })).toEqual({ cert: "a", key: "b", port: 8443 });
  expect(await httpsWith({})).toBeUndefined();
  for (const flags of [{ tlsCert: "a" }, { tlsKey: "b" }, { httpsPort: 0 }])
    await expect(httpsWith(flags)).rejects.toThrow("needs both --tls-cert and --tls-key");
});
