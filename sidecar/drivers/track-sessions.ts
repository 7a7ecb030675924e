// A peer's sessions with the renditions' registrars run inside its session with the registrar of track 0. Taking a
// rendition therefore needs no handshake, and all tracks follow track 0 to whichever source is the active one.
import type { PeerMessage, RegistrarMessage, TrackSession } from "../../proto/generated/halocast/v1/session.ts";
import type { OpenSession, Session, SessionListener } from "./ports.ts";

const OUTER_ENDED = "the session with the channel's registrar has ended";

/** The peer's end of those sessions. */
export class TrackSessions {
  readonly #open: OpenSession;
  readonly #onCarrier: () => void;
  /** The open sessions, by track. Invariant: all run inside `#carrier`. */
  readonly #inner = new Map<number, { number: number; listener: SessionListener<RegistrarMessage> }>();
  /** The outer session that has last had a Welcome, while it is open. */
  #carrier: Session<PeerMessage> | undefined;
  #opened = 0;

  /** `onCarrier` is called when track 0 has joined a registrar, so that the renditions can join it too. */
  constructor(open: OpenSession, onCarrier: () => void) {
    this.#open = open;
    this.#onCarrier = onCarrier;
  }

  /** Opens a session of track 0. */
  readonly openOuter: OpenSession = (listener, target) => {
    const outer: Session<PeerMessage> = this.#open(
      {
        onMessage: (message) => {
          if (message.ofTrack) return this.#carrier === outer ? this.#hear(message.ofTrack, message) : undefined;
          listener.onMessage(message);
          if (message.body?.$case !== "welcome") return;
          this.#lose(this.#carrier);
          this.#carrier = outer;
          this.#onCarrier();
        },
        onClosed: (reason) => {
          this.#lose(outer);
          listener.onClosed(reason);
        },
      },
      target,
    );
    return {
      send: (message) => outer.send(message),
      close: (reason, isTransient) => {
        this.#lose(outer);
        outer.close(reason, isTransient);
      },
    };
  };

  /** Opens a rendition's session. While track 0 has no registrar, it stays silent. */
  openInner(track: number, listener: SessionListener<RegistrarMessage>): Session<PeerMessage> {
    const ofTrack = { track, number: ++this.#opened };
    if (this.#carrier) this.#inner.set(track, { number: ofTrack.number, listener });
    const send = ({ body }: PeerMessage): void => {
      if (this.#isOpen(ofTrack)) this.#carrier?.send({ body, ofTrack });
    };
    return {
      send,
      close: (reason) => {
        send({ body: { $case: "trackClosed", value: { reason } } });
        if (this.#isOpen(ofTrack)) this.#inner.delete(track);
      },
    };
  }

  #isOpen({ track, number }: TrackSession): boolean {
    return this.#inner.get(track)?.number === number;
  }

  #hear(ofTrack: TrackSession, { body }: RegistrarMessage): void {
    const listener = this.#isOpen(ofTrack) ? this.#inner.get(ofTrack.track)?.listener : undefined;
    if (!listener) return;
    if (body?.$case !== "trackClosed") return listener.onMessage({ body });
    this.#inner.delete(ofTrack.track);
    listener.onClosed(body.value.reason);
  }

  #lose(outer: Session<PeerMessage> | undefined): void {
    if (outer !== this.#carrier) return;
    const lost = [...this.#inner.values()];
    this.#carrier = undefined;
    this.#inner.clear();
    for (const { listener } of lost) listener.onClosed(OUTER_ENDED);
  }
}

/** Gives a session to a track's registrar. Returns nothing if there is no such track. */
export type AcceptInner = (
  track: number,
  session: Session<RegistrarMessage>,
) => SessionListener<PeerMessage> | undefined;

/** The registrar's end of the sessions that run inside one peer's session. */
export class InnerSessions {
  readonly #outer: Session<RegistrarMessage>;
  readonly #accept: AcceptInner;
  /** The open sessions, by track. */
  readonly #inner = new Map<number, { number: number; listener: SessionListener<PeerMessage> }>();

  constructor(outer: Session<RegistrarMessage>, accept: AcceptInner) {
    this.#outer = outer;
    this.#accept = accept;
  }

  hear(ofTrack: TrackSession, { body }: PeerMessage): void {
    const isKnown = this.#inner.get(ofTrack.track)?.number === ofTrack.number;
    if (!isKnown && body?.$case === "join") this.#begin(ofTrack);
    else if (!isKnown) return;
    if (body?.$case === "trackClosed") this.#end(ofTrack.track, "the peer closed its session");
    else this.#inner.get(ofTrack.track)?.listener.onMessage({ body });
  }

  /** Ends them all, because the outer session has ended. */
  close(): void {
    for (const track of this.#inner.keys()) this.#end(track, OUTER_ENDED);
  }

  #begin(ofTrack: TrackSession): void {
    const { track, number } = ofTrack;
    const isOpen = (): boolean => this.#inner.get(track)?.number === number;
    const tellClosed = (reason: string): void =>
      this.#outer.send({ body: { $case: "trackClosed", value: { reason } }, ofTrack });
    this.#end(track, "the peer has opened another session");
    const listener = this.#accept(track, {
      send: ({ body }) => (isOpen() ? this.#outer.send({ body, ofTrack }) : undefined),
      close: (reason) => (isOpen() && this.#inner.delete(track) ? tellClosed(reason) : undefined),
    });
    if (listener) this.#inner.set(track, { number, listener });
    else tellClosed(`the channel has no track ${track}`);
  }

  #end(track: number, reason: string): void {
    const listener = this.#inner.get(track)?.listener;
    this.#inner.delete(track);
    listener?.onClosed(reason);
  }
}
