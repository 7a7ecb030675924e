import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { isProbe } from "./routing.ts";
import { hasShortcut, noteWaited, SHORTCUT_WAIT_MS, shortcutFor, type Prepared, type Shortcut } from "./shortcut.ts";
import { workQueue, type Lane } from "./work-queue.ts";

/** The most that the parser is given at once. */
const SLICE_BYTES = 4096;
/** Enough of a request to tell whether it is a probe. */
const PEEK_BYTES = 32;
const END_OF_HEAD = Buffer.from("\r\n\r\n");
const NOTHING = Buffer.alloc(0);

/**
 * Passes a connection's bytes to Node's HTTP parser through the work queue, one request at a time.
 *
 * Left alone, Node parses all that a socket holds, up to 2 MB, and starts every request in it before it returns to the
 * event loop. Here a request is read only when the one before it has been answered. The rest stays in the socket, so
 * TCP slows down a client that sends faster than it reads.
 */
export class RequestReader {
  readonly #socket: Socket;
  readonly #parse: (bytes: Buffer) => void;
  readonly #mayTakeShortcut: () => boolean;
  readonly #onChange: () => void;
  #unanswered = 0;
  /** The latest request, until it has been answered. */
  #request: IncomingMessage | undefined;
  /** Whether the parser's last bytes ended a request, so that the next ones begin one. */
  #isBetweenRequests = false;
  /** The text of the request that a shortcut is answering, and when it was read. */
  #shortcutHead: string | undefined;
  #shortcutSinceMs = 0;
  #isScheduled = false;
  /** The lane for the next request, which is taken to be like the last one. Absent until the first has come. */
  #lane: Lane | undefined;

  /** Takes over a socket that the server has. `onChange` is called when `isIdle` may have changed, or bytes have come. */
  constructor(socket: Socket, mayTakeShortcut: () => boolean, onChange: () => void) {
    this.#mayTakeShortcut = mayTakeShortcut;
    this.#socket = socket;
    this.#onChange = onChange;
    // A server reads any stream through its "data" listener. It falls back on that as soon as anything else listens.
    this.#parse = socket.listeners("data")[0] as (bytes: Buffer) => void;
    socket.off("data", this.#parse).on("readable", this.#proceed);
    // A client may close its side once it has sent its requests, as netcat does. The socket reports that as soon as the
    // last one is read, and the server then closes too. So the server is told a turn later, when a handler has had time.
    const endOfInput = socket.listeners("end").at(-1) as () => void;
    socket.off("end", endOfInput).on("end", () => setImmediate(() => socket.destroyed || endOfInput()));
  }

  /** Whether the connection has no request that is being answered or is waiting to be read. */
  get isIdle(): boolean {
    return this.#unanswered === 0 && this.#shortcutHead === undefined && this.#socket.readableLength === 0;
  }

  /** Notes a request that the parser has begun. Must be called before its handler. */
  begin(request: IncomingMessage, response: ServerResponse): void {
    this.#unanswered++;
    this.#request = request;
    if (isProbe(request)) this.#lane = "probe";
    if (this.#shortcutHead !== undefined) noteWaited(request, performance.now() - this.#shortcutSinceMs);
    response.on("finish", () => this.#finish(response));
    const { "content-length": length, "transfer-encoding": encoding } = request.headers;
    if (length ?? encoding) request.on("resume", this.#proceed);
    else this.#isBetweenRequests = true;
  }

  #finish({ statusCode }: ServerResponse): void {
    if (--this.#unanswered === 0) this.#request = undefined;
    // A client that was refused is still a newcomer when it tries again, and must not queue among those who are served.
    if (statusCode === 503 && this.#lane === "regular") this.#lane = "newcomer";
    this.#proceed();
  }

  /** Whether to read on. A body is read only while its handler takes it, since it would otherwise pile up in memory. */
  get #wantsBytes(): boolean {
    const request = this.#request;
    if (this.#shortcutHead !== undefined) return false;
    return !request || (this.#unanswered === 1 && !request.complete && request.readableFlowing === true);
  }

  readonly #proceed = (): void => {
    this.#onChange();
    // A read of nothing lets the socket report that the client has gone.
    if (this.#socket.readableLength === 0) return void this.#socket.read(0);
    if (this.#isScheduled || !this.#wantsBytes) return;
    this.#isScheduled = true;
    workQueue.add(this.#readSlice, this.#lane ?? this.#firstLane());
  };

  /** Looks at the start of the connection's first request, and leaves it in the socket. */
  #firstLane(): Lane {
    const bytes = this.#socket.read(Math.min(PEEK_BYTES, this.#socket.readableLength)) as Buffer;
    this.#socket.unshift(bytes);
    return isProbe({ url: bytes.toString("latin1").split(" ")[1] }) ? "probe" : "newcomer";
  }

  readonly #readSlice = (): void => {
    const socket = this.#socket;
    if (!socket.writable) return;
    // Node answers some bad requests itself, with no handler. The client must take those answers too before it gets more.
    if (socket.writableLength > 0) return void socket.write(NOTHING, this.#endSlice);
    if (this.#wantsBytes) this.#take(this.#readToEndOfHead());
    if (socket.readableLength > 0) process.nextTick(this.#endSlice);
    else this.#endSlice();
  };

  readonly #endSlice = (): void => {
    this.#isScheduled = false;
    this.#proceed();
  };

  #readToEndOfHead(): Buffer {
    const socket = this.#socket;
    const bytes = socket.read(Math.min(SLICE_BYTES, socket.readableLength)) as Buffer;
    const found = bytes.indexOf(END_OF_HEAD);
    const end = found + END_OF_HEAD.length;
    if (found < 0 || end === bytes.length) return bytes;
    socket.unshift(bytes.subarray(end));
    return bytes.subarray(0, end);
  }

  #take(bytes: Buffer): void {
    this.#lane = "regular";
    if (!this.#isBetweenRequests || !hasShortcut(this.#socket)) return this.#giveToParser(bytes);
    this.#shortcutHead = bytes.toString("latin1");
    this.#shortcutSinceMs = performance.now();
    this.#tryShortcut();
  }

  #giveToParser(bytes: Buffer): void {
    this.#isBetweenRequests = false;
    this.#parse(bytes);
    // If the blank line after a request's headers came in two pieces, these bytes may go on into the next request.
    if (bytes[0] === END_OF_HEAD[0] || bytes[0] === END_OF_HEAD[1]) this.#isBetweenRequests = false;
  }

  readonly #tryShortcut = (): void => {
    const [socket, head] = [this.#socket, this.#shortcutHead as string];
    if (!socket.writable) return;
    const found = this.#mayTakeShortcut() ? shortcutFor(socket, head) : undefined;
    const answer = found?.shortcut.answer(found.url, socket, head);
    if (found && typeof answer === "object") return this.#send(answer, found.shortcut);
    if (found && answer === "later" && performance.now() - this.#shortcutSinceMs < SHORTCUT_WAIT_MS)
      return found.shortcut.wait(this.#tryShortcut);
    this.#giveToParser(Buffer.from(head, "latin1"));
    this.#shortcutHead = undefined;
    this.#proceed();
  };

  #send({ head, body }: Prepared, shortcut: Shortcut): void {
    const socket = this.#socket;
    let taken: (() => void) | undefined = undefined;
    socket.cork();
    socket.write(head);
    socket.write(body, () => {
      taken?.();
      this.#shortcutHead = undefined;
      this.#proceed();
    });
    socket.uncork();
    if (socket.writableLength > 0) taken = shortcut.watch(socket);
  }
}
