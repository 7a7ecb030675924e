// The entry point of a source's registrar process. It ends with the publisher, which has started it.
import type { Socket } from "node:net";
import { newLog } from "../../../common/process/log.ts";
import { RegistrarRole } from "./registrar.ts";
import type { ToRegistrar } from "./ipc.ts";

process.title = "halocast-registrar";
process.on("disconnect", () => process.exit(0));
// A terminal signals the whole process group, and the publisher still needs its registrar while it drains.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => undefined);

let role: RegistrarRole | undefined;
process.on("message", (message: ToRegistrar, socket: unknown) => {
  if (message.type !== "start") return role?.onMessage(message, socket as Socket | undefined);
  const log = newLog({ channel: message.options.channel, pod: message.options.id });
  role = new RegistrarRole(
    message.options,
    log,
    (answer) => process.connected && process.send?.(answer, () => undefined),
  );
});
