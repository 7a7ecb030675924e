import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { defaultRouterIn } from "./default-router.ts";
import { NatPmpMapper, PcpMapper } from "./pcp.ts";
import { PortMapping } from "./port-mapping.ts";
import { UpnpMapper } from "./upnp.ts";

const REQUEST = { router: "127.0.0.1", ownPort: 7400, outsidePort: 7400, lifetimeS: 120 };
const soon = () => AbortSignal.timeout(30_000);
const hex = (spaced) => Buffer.from(spaced.replaceAll(" ", ""), "hex");

/** A router on loopback that gives each datagram these answers. */
async function udpRouter(answersTo) {
  const [socket, heard] = [createSocket("udp4"), []];
  socket.on("message", (datagram, { port, address }) => {
    heard.push(datagram);
    for (const answer of answersTo(datagram)) socket.send(answer, port, address);
  });
  await once(socket.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => void socket.close());
  return { port: socket.address().port, heard };
}

/** A gateway on loopback that answers its SOAP calls with these error codes in turn, and then with success. */
async function upnpRouter({ errors = [], control = "/control", location, padding = "" }) {
  const calls = [];
  const server = createServer(async (request, response) => {
    const service = `<service><serviceType>urn:schemas-upnp-org:service:WANPPPConnection:1</serviceType><controlURL>${control}</controlURL></service>`;
    if (request.method === "GET")
      return response.end(`<root><device><serviceList>${service}</serviceList></device>${padding}</root>`);
    const code = errors[calls.push(await text(request)) - 1];
    response
      .writeHead(code ? 500 : 200)
      .end(`<s:Envelope><detail><errorCode>${code}</errorCode></detail></s:Envelope>`);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const url = (location ?? "http://127.0.0.1:PORT/root.xml").replace("PORT", server.address().port);
  const { port } = await udpRouter(() => [`HTTP/1.1 200 OK\r\nLOCATION: ${url}\r\n\r\n`]);
  return { mapper: new UpnpMapper(port), calls };
}

test("a NAT-PMP request and its deletion have the bytes of RFC 6886, and stray answers are ignored", async () => {
  const answers = ["00", "0082 0000 00000001 0016 0016 00000078", "0082 0000 00000001 1ce8 c350 0000003c"];
  const { port, heard } = await udpRouter(() => answers.map(hex));
  const mapper = new NatPmpMapper(port);
  expect(await mapper.map(REQUEST, soon())).toEqual({ outsidePort: 50_000, lifetimeS: 60 });
  await mapper.unmap(REQUEST, soon());
  expect([heard[0], heard.at(-1)]).toEqual(["0002 0000 1ce8 1ce8 00000078", "0002 0000 1ce8 0000 00000000"].map(hex));
});

test("a PCP request has the bytes of RFC 6887, keeps its nonce, and ignores an answer with another", async () => {
  const answer = (nonce, port) =>
    Buffer.concat([
      hex(`0281 0000 00000078 ${"00".repeat(16)}`),
      nonce,
      hex(`06000000 1ce8 ${port} ${"00".repeat(16)}`),
    ]);
  const { port, heard } = await udpRouter((asked) => [
    answer(Buffer.alloc(12), "0016"),
    answer(asked.subarray(24, 36), "1ce9"),
  ]);
  const mapper = new PcpMapper(port);
  expect(await mapper.map(REQUEST, soon())).toEqual({ outsidePort: 7401, lifetimeS: 120 });
  await mapper.unmap(REQUEST, soon());
  const [mapped, nonce] = [`${"00".repeat(10)}ffff`, heard.at(-1).toString("hex", 24, 36)];
  expect(heard[0]).toEqual(hex(`0201 0000 00000078 ${mapped}7f000001 ${nonce} 06000000 1ce8 1ce8 ${mapped}00000000`));
});

test.for([
  [PcpMapper, "0081 0001 00000001", "the version is not supported"],
  [PcpMapper, `0281 0002 ${"00".repeat(20)}`, "not authorised"],
  [NatPmpMapper, "0082 0004 00000001", "refused with code 4"],
])("a refusal ends the attempt at once (%#)", async ([Mapper, answer, reason]) => {
  const { port } = await udpRouter(() => [hex(answer)]);
  await expect(new Mapper(port).map(REQUEST, soon())).rejects.toThrow(reason);
});

test("UPnP takes another port after a conflict, and a permanent lease if the router has no other", async () => {
  const { mapper, calls } = await upnpRouter({ errors: [718, 725] });
  const { outsidePort } = await mapper.map(REQUEST, soon());
  expect(outsidePort).toBeGreaterThanOrEqual(49_152);
  expect(calls[2]).toMatch(
    new RegExp(`<NewExternalPort>${outsidePort}<.*<NewInternalClient>127.0.0.1<.*<NewLeaseDuration>0<`),
  );
});

test.for([
  [{ location: "http://localhost:PORT/root.xml" }, "not its own"],
  [{ control: "http://127.0.0.2:9/control" }, "not its own"],
  [{ padding: " ".repeat(70_000) }, "over 65536 bytes"],
  [{ errors: [606] }, "refused with code 606"],
  [{ errors: Array(9).fill(718) }, "refused with code 718"],
])("UPnP gives up on a bad router (%#)", async ([router, reason]) => {
  await expect((await upnpRouter(router)).mapper.map(REQUEST, soon())).rejects.toThrow(reason);
});

test("the default router is that of the default route with the least metric", () => {
  const table = [
    "Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask",
    "wlan0\t00000000\t0102A8C0\t0003\t0\t0\t600\t00000000",
    "eth0\t00000000\t0101A8C0\t0003\t0\t0\t100\t00000000",
    "tun0\t00000000\t0100080A\t0003\t0\t0\t0\t00000080",
  ];
  expect([table, table.slice(0, 1)].map((lines) => defaultRouterIn(lines.join("\n")))).toEqual([
    "192.168.1.1",
    undefined,
  ]);
});

test("a mapping is renewed at half of its lease, reported lost and regained, and removed at the end", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const refuse = () => Promise.reject(new Error("no answer"));
  const silent = { name: "PCP", map: vi.fn(refuse) };
  const router = {
    name: "UPnP",
    map: vi.fn(async () => ({ outsidePort: 50_000, lifetimeS: 120 })),
    unmap: vi.fn(async () => {}),
  };
  const [ports, log] = [[], { info: vi.fn(), warn: vi.fn() }];
  const access = { findRouter: async () => "127.0.0.1", mappers: [silent, router] };
  const mapping = new PortMapping(7400, log, () => ports.push(mapping.port), access);
  await vi.advanceTimersByTimeAsync(130_000);
  expect([router.map.mock.calls.map(([{ outsidePort }]) => outsidePort), silent.map.mock.calls.length]).toEqual([
    [7400, 50_000, 50_000],
    1,
  ]);

  router.map.mockImplementationOnce(refuse).mockImplementationOnce(refuse);
  mapping.hurry();
  await vi.advanceTimersByTimeAsync(13_000);
  expect([ports, log.warn.mock.calls.length]).toEqual([[50_000, undefined, 50_000], 1]);

  await mapping.close();
  expect([router.unmap.mock.calls[0][0].outsidePort, vi.getTimerCount()]).toEqual([50_000, 0]);
});
