import type { Inlet, Outlet, TransferAlarm } from "../../sidecar/drivers/transfer-ports.ts";
import type { VirtualClock } from "../world/clock.ts";
import { Pipe, REFUSAL_MS, type Medium, type PipeEnd } from "../world/pipe.ts";

/** One run of a host's process. Its streams end when it does. */
export interface Process extends PipeEnd {
  readonly streams: Set<() => void>;
  /** Delays the arrival of these bytes by the host's downlink. */
  receive(bytes: number, deliver: () => void): void;
}

export interface Call<Request, Response> {
  readonly client: Process;
  /** The process that answers, if there is one. */
  readonly server: Process | undefined;
  readonly inlet: Inlet<Response>;
  accept(outlet: Outlet<Response>): Inlet<Request>;
  /** The size of a response that is large enough to count against the links, or else 0. */
  bytesOf(response: Response): number;
}

/** Opens a two-way stream over a new connection. */
export function openStream<Request, Response>(medium: Medium, call: Call<Request, Response>): Outlet<Request> {
  const { client, server, inlet } = call;
  if (!server) {
    medium.clock.after(REFUSAL_MS, () => inlet.onClose());
    return { send: () => undefined, close: () => undefined };
  }
  let served: Inlet<Request> | undefined;
  const end = (): void => {
    if (!client.streams.delete(end)) return;
    server.streams.delete(end);
    up.isOpen = down.isOpen = false;
    medium.clock.after(medium.network.delayMs(client.place, server.place), () => {
      inlet.onClose();
      served?.onClose();
    });
  };
  const up = new Pipe(medium, client, server, end);
  const down = new Pipe(medium, server, client, end);
  client.streams.add(end);
  server.streams.add(end);
  const respond = (response: Response): void => {
    const deliver = (): void => void (down.isOpen && inlet.onMessage(response));
    const bytes = call.bytesOf(response);
    if (bytes > 0) down.send(bytes, () => client.receive(bytes, deliver));
    else down.signal(deliver);
  };
  up.handshake();
  up.signal(() => {
    if (up.isOpen) served = call.accept({ send: respond, close: () => down.signal(end) });
  });
  return {
    send: (request) => up.signal(() => void (up.isOpen && served?.onMessage(request))),
    close: () => up.signal(end),
  };
}

/** An `Alarm` on the virtual clock. */
export function virtualAlarm(clock: VirtualClock, ring: () => void): TransferAlarm {
  let isSoon = false;
  let isStopped = false;
  let dueMs = Infinity;
  const fire = (): void => {
    isSoon = false;
    if (!isStopped) ring();
  };
  const soon = (): void => {
    if (!isSoon) clock.after(0, fire);
    isSoon = true;
  };
  return {
    soon,
    by: (atMs) => {
      if (atMs >= dueMs) return;
      dueMs = atMs;
      clock.at(Math.max(atMs, clock.nowMs + 1), () => {
        if (dueMs !== atMs) return;
        dueMs = Infinity;
        soon();
      });
    },
    stop: () => void (isStopped = true),
  };
}
