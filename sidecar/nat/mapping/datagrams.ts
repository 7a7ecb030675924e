import { createSocket } from "node:dgram";
import { on, once } from "node:events";

/** RFC 6886 sends again after 250 ms, and doubles the wait each time. */
const FIRST_RESEND_MS = 250;

/**
 * Sends a request to the router until an answer comes that `read` returns something for. `write` is given the address
 * from which this machine reaches the router. Datagrams from any other host are ignored.
 */
export async function askRouter<Answer>(
  router: { readonly host: string; readonly port: number; readonly answersFromAnyPort?: boolean },
  write: (ownHost: string) => Buffer,
  read: (datagram: Buffer) => Answer | undefined,
  abort: AbortSignal,
): Promise<{ answer: Answer; ownHost: string }> {
  const socket = createSocket("udp4").on("error", () => undefined);
  let timer: NodeJS.Timeout | undefined;
  try {
    socket.connect(router.port, router.host);
    await once(socket, "connect", { signal: abort });
    const ownHost = socket.address().address;
    // A connected socket hears of a closed port at once, but takes answers only from the port that it has asked.
    if (router.answersFromAnyPort) socket.disconnect();
    const request = write(ownHost);
    const send = (waitMs: number): void => {
      if (router.answersFromAnyPort) socket.send(request, router.port, router.host);
      else socket.send(request);
      timer = setTimeout(() => send(2 * waitMs), waitMs);
    };
    send(FIRST_RESEND_MS);
    const messages = on(socket, "message", { signal: abort }) as AsyncIterable<[Buffer, { address: string }]>;
    for await (const [datagram, { address }] of messages) {
      const answer = address === router.host ? read(datagram) : undefined;
      if (answer !== undefined) return { answer, ownHost };
    }
    throw new Error("no answer");
  } catch (error) {
    throw abort.aborted || (error as NodeJS.ErrnoException).code === "ECONNREFUSED" ? new Error("no answer") : error;
  } finally {
    clearTimeout(timer);
    socket.close();
  }
}
