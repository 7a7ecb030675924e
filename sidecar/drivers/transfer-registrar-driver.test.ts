import { expect, test } from "vitest";
import { LinkFault_Kind, TransferHeartbeat, TransferSettings } from "../../proto/generated/halocast/v1/transfer.ts";
import { TransferRegistrarDriver } from "./transfer-registrar-driver.ts";

test("a fault of a process that has gone is not held against its successor", () => {
  const clock = { now: () => 0, random: () => 0.5, alarm: () => ({ soon() {}, by() {}, stop() {} }) };
  const registrar = new TransferRegistrarDriver(TransferSettings.decode(new Uint8Array()), new Uint8Array(32), clock);
  const heartbeat = TransferHeartbeat.decode(new Uint8Array());
  const [, edge] = ["source", "edge"].map((role) => {
    const record = { id: role, role, key: "new", attributes: { nat: "cluster", lan: "" } };
    const inlet = registrar.acceptSession(record, { send() {}, close() {} });
    inlet.onMessage(heartbeat);
    return inlet;
  });
  const faultyAfter = (key) => {
    edge.onMessage({ ...heartbeat, faults: [{ peer: "source", key, kind: LinkFault_Kind.INVALID }] });
    return registrar.report().faulty.map(({ id }) => id);
  };
  expect(faultyAfter("old")).toEqual([]);
  expect(faultyAfter("new")).toEqual(["source"]);
});
