// The two ends of the Pieces service, as the ports of a transfer's driver.
import { status } from "@grpc/grpc-js";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { PiecesClient, PiecesService, type PiecesServer } from "../../proto/generated/halocast/v1/distribution.ts";
import type { ReceiverMessage, SenderMessage } from "../../proto/generated/halocast/v1/transfer.ts";
import { TokenBucket } from "../../common/base/token-bucket.ts";
import { Counts } from "../../common/base/counts.ts";
import { FrameWriter } from "../../common/grpc/grpc-internals.ts";
import { Refusal } from "../../common/identity/refusal.ts";
import type { Credential } from "../../common/model/credential.ts";
import type { Inlet, Outlet } from "../drivers/transfer-ports.ts";
import { callerOf } from "./authoriser.ts";
import type { PeerCalls } from "./connections.ts";
import { DuplexCall } from "./duplex-call.ts";
import type { ServiceHost } from "./endpoint.ts";
import { framePartsOf } from "./piece-frames.ts";
import { PieceGatherer } from "./piece-gatherer.ts";

/** The rate limit on a receiver's messages, beyond those that answer the sender's. It has one for each piece that it takes. */
const MESSAGES = { burst: 20_000, perSecond: 10_000 };
/** The most messages that may wait for a receiver. One that says it has read them, and has not, is dropped. */
const MAX_BACKLOG_MESSAGES = 512;
/** A receiver needs one link, and a second while the first is closing. */
const MAX_LINKS = 4;

/** Opens a link to a sender. */
export function openLink(calls: PeerCalls, sender: Contact, inlet: Inlet<SenderMessage>): Outlet<ReceiverMessage> {
  const call = new DuplexCall<ReceiverMessage, SenderMessage>();
  const gatherer = new PieceGatherer(inlet);
  const onMessage = (message: SenderMessage): void => gatherer.onMessage(message);
  const closed = (): void => {
    call.close();
    gatherer.onClose();
  };
  calls.use(sender, (grpc) => call.run(grpc, (own) => own.client(PiecesClient).link(), onMessage)).then(closed, closed);
  return call;
}

/** Gives receivers' links to `accept`, and ends them all when the signal aborts. */
export function serveLinks(
  host: ServiceHost,
  accept: (receiver: Credential, outlet: Outlet<SenderMessage>) => Inlet<ReceiverMessage>,
  signal: AbortSignal,
): void {
  const open = new Set<(code: status, details: string) => void>();
  const links = new Counts();
  const link: PiecesServer["link"] = (call) => {
    const receiver = callerOf(call);
    const refuse = (details: string): Refusal =>
      host.authoriser.counted(new Refusal(status.RESOURCE_EXHAUSTED, details));
    if (links.of(receiver.key) >= MAX_LINKS) return host.endCall(call, refuse("too many links"));
    const messages = new TokenBucket();
    const writer = new FrameWriter(call);
    let backlog = 0;
    const onSent = (): void => void backlog--;
    const end = (code: status, details: string): void => {
      if (!open.delete(end)) return;
      links.add(receiver.key, -1);
      host.endCall(call, { code, details });
      queueMicrotask(() => inlet.onClose());
    };
    open.add(end);
    links.add(receiver.key, 1);
    const inlet = accept(receiver, {
      send: (message) => {
        messages.refund();
        if (backlog > MAX_BACKLOG_MESSAGES) end(status.ABORTED, "the receiver does not read");
        if (!open.has(end)) return;
        const [head, data] = framePartsOf(message);
        backlog++;
        if (data) writer.write(head);
        writer.write(data ?? head, onSent);
      },
      close: (reason) => end(status.ABORTED, reason),
    });
    call.on("data", (message: ReceiverMessage) => {
      if (!open.has(end)) return;
      if (messages.take(MESSAGES, performance.now())) inlet.onMessage(message);
      else end(status.RESOURCE_EXHAUSTED, refuse("too many messages").details);
    });
    for (const event of ["end", "cancelled"]) call.on(event, () => end(status.OK, "OK"));
  };
  host.addService(PiecesService, { link });
  signal.addEventListener("abort", () => open.forEach((end) => end(status.UNAVAILABLE, "the transfer has stopped")));
}
