import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { dial, secure } from "../../common/grpc/dial.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { headerFor } from "./forwarded-origin.ts";
import { SourceRouter } from "./source-router.ts";
import { listening } from "./testing/sockets.ts";

const credentials = await Credentials.create();
const edge = await credentials.identity("edge", "edge");

async function source(name, active) {
  const { endpoint, address } = await listening(await credentials.identity(name, "source"));
  const routes = { forwardingKey: randomBytes(32), activeSibling: () => active, handOver: vi.fn() };
  onTestFinished(() => routes.handOver.mock.calls.forEach(([socket]) => socket.destroy()));
  return { ...routes, address, router: new SourceRouter(endpoint, routes) };
}

async function twoSources() {
  const active = await source("active");
  return { active, standby: await source("standby", active) };
}

/** Begins a handshake. `answerer` resolves with the name of the source whose publisher completes it. */
async function call({ address }, mark) {
  const signal = AbortSignal.timeout(20_000);
  const socket = await dial(address, signal);
  onTestFinished(() => socket.destroy());
  let name;
  const check = ({ id }) => void (name = id);
  const secured = secure(socket, { context: edge.context, purpose: "grpc", check, signal, mark });
  return { socket, answerer: secured.then(() => name, String) };
}

test.each([
  ["link", "active"],
  [undefined, "active"],
  ["pod", "standby"],
])("a call to the standby with the mark %s is answered by the %s source", async (mark, name) => {
  const { standby } = await twoSources();
  expect(await (await call(standby, mark)).answerer).toBe(name);
});

test("a session that reaches the standby goes to the active source's registrar, with the caller's own address", async () => {
  const { active, standby } = await twoSources();
  const { socket } = await call(standby, "registrar");
  const origin = { remoteAddress: "127.0.0.1", remotePort: socket.localPort };
  await eventually(() => expect(active.handOver).toHaveBeenCalledWith(expect.anything(), expect.any(Buffer), origin));
  expect(standby.handOver).not.toHaveBeenCalled();
});

test("a session for the standby goes to its own registrar", async () => {
  const { active, standby } = await twoSources();
  await call(standby, "standby");
  await eventually(() => expect(standby.handOver).toHaveBeenCalledOnce());
  expect(active.handOver).not.toHaveBeenCalled();
});

test("forwarded connections end when another source becomes active", async () => {
  const { standby } = await twoSources();
  const { socket, answerer } = await call(standby, "link");
  expect(await answerer).toBe("active");
  standby.router.keepOnly(undefined);
  await eventually(() => expect(socket.destroyed).toBe(true));
});

test("a caller without the active source's key cannot claim an address", async () => {
  const { active } = await twoSources();
  const hello = Buffer.concat([Buffer.from([22, 3, 1, 0, 19]), Buffer.from("to-active-registrar")]);
  const claim = async (key) => {
    const socket = await dial(active.address, AbortSignal.timeout(20_000));
    onTestFinished(() => socket.destroy());
    socket.write(Buffer.concat([headerFor({ remoteAddress: "192.0.2.1", remotePort: 9 }, key), hello]));
    return socket.resume();
  };
  await once(await claim(randomBytes(32)), "close");
  expect(active.handOver).not.toHaveBeenCalled();
  await claim(active.forwardingKey);
  await eventually(() =>
    expect(active.handOver.mock.calls[0][2]).toEqual({ remoteAddress: "192.0.2.1", remotePort: 9 }),
  );
});
