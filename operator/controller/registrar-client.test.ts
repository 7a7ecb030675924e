import { expect, onTestFinished, test } from "vitest";
import { Report } from "../../proto/generated/halocast/v1/report.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { settingsWith } from "../../sidecar/core/testing/settings.ts";
import { serveRegistrar } from "../../sidecar/grpc/registrar-server.ts";
import { SOURCE_PROTOCOL, Steering } from "./registrar-client.ts";
import { listening } from "../../sidecar/grpc/testing/sockets.ts";

const credentials = await Credentials.create();

/** A registrar whose authority is of generation 1, and a way to steer it. */
async function registrar(issuer) {
  const report = () => ({ ...Report.decode(new Uint8Array()), epoch: 4, generation: 1 });
  const { endpoint, address } = await listening(await credentials.identity("source", "source"));
  onTestFinished(serveRegistrar(endpoint, { issuer }, { configure: () => undefined, report }));
  const steering = new Steering(SOURCE_PROTOCOL);
  onTestFinished(() => steering.close());
  const steer = async (settings, generation = 1, { root } = credentials) =>
    steering.steer({ address, authority: await root.authority(generation) }, settingsWith(settings));
  return { steer, endpoint };
}

test("settings that the source rejects give its reason, and still a report", async () => {
  const { steer } = await registrar();
  expect(await steer({ topology: "FromTheFuture" })).toMatchObject({
    report: { epoch: 4 },
    problem: { cause: expect.stringMatching(/^it rejected the settings \(.*topology is unknown/), isRejection: true },
  });
  expect((await steer({})).problem).toBeUndefined();
});

test("an authority that the source does not take costs no report", async () => {
  const { steer } = await registrar({ authority: { root: "another", generation: 1 } });
  expect(await steer({}, 2)).toMatchObject({
    report: { epoch: 4 },
    problem: { cause: "it did not take the new certificate authority (the authority is another channel's)" },
  });
});

test("a certificate of another channel is told from a source that is not listening", async () => {
  const { steer, endpoint } = await registrar();
  expect(await steer({}, 1, await Credentials.create())).toEqual({
    report: undefined,
    problem: { cause: expect.stringContaining("certificate"), isRejection: true },
  });
  endpoint.close();
  expect((await steer({})).problem).toEqual({ cause: expect.stringContaining("ECONNREFUSED"), isRejection: false });
});
