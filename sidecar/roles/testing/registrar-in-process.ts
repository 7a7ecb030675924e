import { RegistrarRole } from "../source/registrar.ts";

/** Runs a source's registrar in the test's own process. Its messages are copied and come later, as they would by IPC. */
export function registrarInProcess(log) {
  return (listener) => {
    let role;
    let isAlive = true;
    const later = (message, deliver) => {
      const copy = structuredClone(message);
      setImmediate(() => isAlive && deliver(copy));
    };
    return {
      send: (sent, socket) =>
        later(sent, (message) => {
          if (message.type !== "start") role.onMessage(message, socket);
          else role = new RegistrarRole(message.options, log, (answer) => later(answer, listener.onMessage));
        }),
      kill: () => {
        isAlive = false;
        role?.close();
        setImmediate(() => listener.onExit("SIGKILL"));
      },
    };
  };
}
