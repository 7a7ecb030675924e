import { expect, onTestFinished, test } from "vitest";
import { ask, GrpcConnection } from "../../common/grpc/client.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { readChanges } from "../../operator/controller/roster-client.ts";
import { RosterClient } from "../../proto/generated/halocast/v1/roster.ts";
import { Roster } from "../core/protocol/roster.ts";
import { presentEdge } from "../core/testing/roster.ts";
import { Endpoint } from "./endpoint.ts";
import { serveRoster } from "./roster-server.ts";
import { socketTo } from "./testing/sockets.ts";

test("the operator reads a roster of several pages, and an edge may not read it", async () => {
  const [credentials, roster] = [await Credentials.create(), new Roster("a")];
  for (let index = 0; index < 1200; index++) roster.update(presentEdge(`e${index}`), 0);
  const endpoint = new Endpoint(await credentials.identity("registrar", "source"), () => undefined);
  onTestFinished(() => endpoint.close());
  serveRoster(endpoint, (cursor) => roster.changes(cursor, 0));
  const address = `127.0.0.1:${await endpoint.listen("127.0.0.1", 0)}`;
  const read = await readChanges(address, await credentials.root.authority(1));
  expect(read).toMatchObject({ entries: { length: 1200 }, cursor: roster.cursor, isWhole: true });

  const grpc = await GrpcConnection.over(await socketTo(address, await credentials.identity("leeds", "edge")));
  onTestFinished(() => grpc.close());
  const asked = ask(20_000, (...rest) => grpc.client(RosterClient).changes(roster.cursor, ...rest));
  await expect(asked).rejects.toThrow("does not allow Roster/Changes");
});
