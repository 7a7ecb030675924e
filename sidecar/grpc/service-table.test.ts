import { Metadata, status } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { headerOf, SWARM_HEADER } from "../../common/grpc/swarm-header.ts";
import { ServiceTable } from "./service-table.ts";

const DEFINITION = { fetch: { path: "/Blocks/Fetch" } };

function table() {
  const registered = {};
  const services = new ServiceTable((_definition, methods) => Object.assign(registered, methods), {
    channel: "news",
    track: 0,
  });
  const serve = (name, swarm) => services.add(DEFINITION, { fetch: (_call, answer) => answer(name) }, swarm);
  const call = (header) => {
    const metadata = new Metadata();
    if (header !== undefined) metadata.set(SWARM_HEADER, header);
    let result;
    registered.fetch({ metadata }, (answer) => (result = answer.code ?? answer));
    return result;
  };
  return { serve, call };
}

test("a call goes to the swarm that it names, and one that names none to the process's own", () => {
  const { serve, call } = table();
  const swarms = [
    { channel: "news", track: 0 },
    { channel: "news", track: 2 },
    { channel: "spört/1", track: 2 },
  ];
  swarms.forEach((swarm, index) => serve(`handler ${index}`, swarm));
  expect(swarms.map((swarm) => call(headerOf(swarm)))).toEqual(["handler 0", "handler 1", "handler 2"]);
  expect(call()).toBe("handler 0");
  for (const header of ["news/1", "news", "%/0", "news/-1"]) expect(call(header)).toBe(status.NOT_FOUND);
});

test("a swarm that has been removed gets no calls, and its removal spares a successor of the same name", () => {
  const { serve, call } = table();
  const swarm = { channel: "news", track: 1 };
  const removeFirst = serve("first", swarm);
  const removeSecond = serve("second", swarm);
  removeFirst();
  expect(call("news/1")).toBe("second");
  removeSecond();
  expect(call("news/1")).toBe(status.NOT_FOUND);
  serve("any");
  expect(call("news/1")).toBe("any");
});
