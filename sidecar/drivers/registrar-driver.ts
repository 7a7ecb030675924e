import type { Input, Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { Join, PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { RegistrarAction } from "../core/registrar/state/actions.ts";
import type { Origin } from "../core/registrar/membership/admission.ts";
import { REGISTRAR_TICK_MS, type Registrar } from "../core/registrar/registrar.ts";
import { StandbyPeers } from "../core/registrar/standby-peers.ts";
import type { AlarmPort, Clock, Session, SessionListener } from "./ports.ts";
import type { RegistrarCommand, RegistrarEvent, RegistrarSummary, RegistrarStart } from "./registrar-messages.ts";

const CHECKPOINT_MS = 1000;

/** The least time between summaries. Each answers a command, so they also show the publisher that the registrar runs. */
const SUMMARY_MS = 90;

/** The publisher counts as stalled when it has said nothing for this long. It says something ten times a second. */
const PUBLISHER_SILENCE_MS = 250;

/** How long a Join waits for this source's term to begin. */
const JOIN_WAIT_MS = 1000;

/** How long sessions stay open after a term's end, so that their peers hear of the takeover before they dial again. */
const LINGER_MS = 300;

const DENIED = "the active source has shut this peer out";

export interface RegistrarPorts {
  readonly clock: Pick<Clock, "now">;
  readonly alarm: Omit<AlarmPort, "stop">;
  createRegistrar(start: RegistrarStart, nowMs: number): Registrar;
  readonly tellPublisher: (event: RegistrarEvent) => void;
  /** Is shown each action before it is carried out. `origin` is that of the open session that the action is for. */
  readonly observe: (action: RegistrarAction, origin: Origin | undefined) => void;
}

interface AcceptedSession {
  readonly session: Session<RegistrarMessage>;
  readonly origin: Origin;
  /** Only a `member` session is known to the registrar. One that is `over` is about to be closed. */
  state: "new" | "standby" | "joining" | "member" | "over";
}

/**
 * Runs the registrar of one track, in a pod and in the simulator alike. While the source is active it runs a
 * `Registrar`, and passes messages both ways. Otherwise it holds the peers' idle sessions, and counts their pre-votes.
 *
 * It stands still while the publisher does. A registrar that went on would tell the edges that all is well, and the
 * standby would then find no peer that misses it.
 */
export class RegistrarDriver {
  readonly #ports: RegistrarPorts;
  readonly #sessions = new Map<number, AcceptedSession>();
  readonly #standbyPeers = new StandbyPeers();
  /** The Joins that wait for a term, by session, the oldest first. */
  readonly #joins = new Map<number, { join: Join; sinceMs: number }>();
  #term: { registrar: Registrar; epoch: number; clockOffsetMs: number; isOpen: boolean } | undefined;
  /** The events that wait for a stalled publisher. */
  #held: (() => void)[] = [];
  #nextSession = 1;
  #publisherAtMs: number;
  #closeAtMs = Infinity;
  #summaryAtMs = -Infinity;
  #checkpointAtMs = -Infinity;
  #hasNewVotes = false;

  constructor(ports: RegistrarPorts) {
    this.#ports = ports;
    this.#publisherAtMs = ports.clock.now();
  }

  /** The registrar, while the source is active. */
  get registrar(): Registrar | undefined {
    return this.#term?.registrar;
  }

  /** The time on the log's clock. */
  get nowMs(): number {
    return this.#ports.clock.now() + (this.#term?.clockOffsetMs ?? 0);
  }

  /** Takes a session that a peer has opened, and returns the listener for what the peer sends. */
  accept(session: Session<RegistrarMessage>, origin: Origin): SessionListener<PeerMessage> {
    const number = this.#nextSession++;
    this.#sessions.set(number, { session, origin, state: "new" });
    return {
      onMessage: (message) => this.#handle(() => this.#hear(number, message)),
      onClosed: () => this.#handle(() => this.#forget(number) === "member" && this.registrar?.sessionClosed(number)),
    };
  }

  command(command: RegistrarCommand): void {
    this.#publisherAtMs = this.#ports.clock.now();
    if (this.#held.length > 0) this.#ports.alarm.soon();
    for (const event of this.#held.splice(0)) event();
    this.#obey(command);
    this.#summarise();
  }

  /** Takes new settings. Unlike a command, this is no sign that the publisher runs. */
  configure(settings: Settings): void {
    this.registrar?.configure(settings, this.nowMs);
    this.#checkpointAtMs = -Infinity;
    this.#ports.alarm.soon();
  }

  /** The report for the operator, while the source is active. It includes what the last commands have changed. */
  report(input: Input): Report | undefined {
    this.advance();
    return this.registrar?.report(input, this.nowMs);
  }

  /** Carries out all that the registrar has to do now. The alarm calls this. */
  advance(): void {
    const { clock, alarm, observe, tellPublisher } = this.#ports;
    alarm.by(clock.now() + REGISTRAR_TICK_MS);
    if (this.#isPublisherStalled) return;
    if (this.#term?.isOpen === false && this.#term.registrar.hasSource) this.#open(this.#term);
    this.#closeOverdue();
    for (const action of this.registrar?.advance(this.nowMs) ?? []) {
      const open = "session" in action ? this.#sessions.get(action.session) : undefined;
      observe(action, open?.origin);
      if (action.type === "tell") open?.session.send(action.message);
      if (action.type === "drop") this.#close(action.session, action.reason);
      if (action.type === "listed") tellPublisher(action);
      // The standby must know who is shut out before those peers tell it that they lack a registrar.
      if (action.type === "blacklisted") this.#checkpointAtMs = -Infinity;
    }
    this.#report();
  }

  /** Ends every session without telling the registrar, as the end of its process does. */
  closeSessions(reason: string): void {
    for (const number of this.#sessions.keys()) this.#close(number, reason, true);
  }

  get #isPublisherStalled(): boolean {
    return this.#ports.clock.now() - this.#publisherAtMs > PUBLISHER_SILENCE_MS;
  }

  #obey(command: RegistrarCommand): void {
    switch (command.type) {
      case "begin":
        return this.#begin(command.start);
      case "end":
        return this.#end();
      case "published":
        return this.registrar?.published(command.block, this.nowMs);
      case "input":
        return this.registrar?.inputChanged(command.input);
      case "configure":
        return this.configure(command.settings);
      case "sources":
        this.registrar?.setSources(command.sources);
        return this.#ports.alarm.soon();
      case "rotate":
        this.registrar?.rotate(command.generation, this.nowMs);
        return this.#ports.alarm.soon();
      case "deny":
        return this.#standbyPeers.deny(command.denyList).forEach((number) => this.#close(number, DENIED, true));
      case "preVote":
        this.#standbyPeers.beginRound(command.round);
        return this.#standbyPeers.sessions.forEach((number) => this.#greet(number));
      case "tracks":
      case "tick":
        return;
    }
  }

  #handle(event: () => void): void {
    if (this.#isPublisherStalled) return void this.#held.push(event);
    event();
    this.#ports.alarm.soon();
  }

  #hear(number: number, message: PeerMessage): void {
    const open = this.#sessions.get(number);
    const { body } = message;
    if (open?.state === "member") return this.registrar?.hear(number, message, this.nowMs);
    if (open?.state !== "new" && open?.state !== "standby") return;
    this.#hasNewVotes = true;
    if (body?.$case === "preVote") return this.#standbyPeers.vote(number, body.value);
    if (body?.$case === "standbyJoin") {
      if (!this.#term && this.#standbyPeers.isDenied(open.origin.credential)) return this.#close(number, DENIED, true);
      open.state = "standby";
      this.#standbyPeers.add(number, open.origin.credential);
      return this.#greet(number);
    }
    this.#standbyPeers.delete(number);
    if (this.#term?.isOpen || open.origin.credential.role === "source") return this.#admit(number, message);
    if (body?.$case !== "join") return this.#close(number, "a session begins with a join");
    open.state = "joining";
    this.#joins.set(number, { join: body.value, sinceMs: this.#ports.clock.now() });
    if (!this.#standbyPeers.isDenied(open.origin.credential)) this.#standbyPeers.countJoin();
  }

  #admit(number: number, message: PeerMessage): void {
    const open = this.#sessions.get(number);
    if (!open || !this.registrar) return this.#close(number, "this source is not the active one", true);
    open.state = "member";
    this.registrar.sessionOpened(number, open.origin);
    this.registrar.hear(number, message, this.nowMs);
  }

  /** Tells a peer that waits on a standby session of the takeover, or else asks for its pre-vote. */
  #greet(number: number): void {
    const term = this.#term;
    const body: RegistrarMessage["body"] = term?.isOpen
      ? { $case: "takeover", value: { epoch: term.epoch } }
      : { $case: "preVoteRequest", value: {} };
    this.#sessions.get(number)?.session.send({ body });
  }

  #begin(start: RegistrarStart): void {
    const { clockOffsetMs, lineage } = start;
    const registrar = this.#ports.createRegistrar(start, this.#ports.clock.now() + clockOffsetMs);
    this.#term = { registrar, epoch: lineage.at(-1)?.epoch ?? 0, clockOffsetMs, isOpen: false };
    this.#summaryAtMs = -Infinity;
  }

  /** Lets the other peers in, now that the source's own has joined. */
  #open(term: { isOpen: boolean }): void {
    term.isOpen = true;
    for (const number of this.#standbyPeers.sessions) this.#greet(number);
    for (const [number, { join, sinceMs }] of this.#joins) {
      // The peer takes the time until its Welcome for a round trip, and sets its clock by that.
      const sentAtMs = join.sentAtMs + this.#ports.clock.now() - sinceMs;
      this.#admit(number, { body: { $case: "join", value: { ...join, sentAtMs } } });
    }
    this.#joins.clear();
  }

  #end(): void {
    this.#term = undefined;
    this.#closeAtMs = this.#ports.clock.now() + LINGER_MS;
    for (const open of this.#sessions.values()) if (open.state === "member") open.state = "over";
  }

  #closeOverdue(): void {
    const nowMs = this.#ports.clock.now();
    for (const [number, { sinceMs }] of this.#joins)
      if (nowMs - sinceMs >= JOIN_WAIT_MS) this.#close(number, "this source is not the active one", true);
    if (nowMs < this.#closeAtMs) return;
    this.#closeAtMs = Infinity;
    for (const [number, { state }] of this.#sessions)
      if (state === "over") this.#close(number, "another source has taken over", true);
  }

  /** Tells the publisher what is due. */
  #report(): void {
    const { clock, tellPublisher } = this.#ports;
    const { registrar } = this;
    if (this.#hasNewVotes) tellPublisher({ type: "votes", votes: this.#standbyPeers.counted });
    this.#hasNewVotes = false;
    // Until the members are back, the last registrar's checkpoint is the better one.
    if (!registrar || registrar.isAdopting || clock.now() < this.#checkpointAtMs) return;
    this.#checkpointAtMs = clock.now() + CHECKPOINT_MS;
    tellPublisher({ type: "checkpoint", checkpoint: registrar.checkpoint(this.nowMs) });
  }

  #summarise(): void {
    const { clock, tellPublisher } = this.#ports;
    if (clock.now() < this.#summaryAtMs) return;
    this.#summaryAtMs = clock.now() + SUMMARY_MS;
    tellPublisher({ type: "summary", summary: this.registrar && summaryOf(this.registrar) });
  }

  #close(number: number, reason: string, isTransient = false): void {
    const open = this.#sessions.get(number);
    this.#forget(number);
    open?.session.close(reason, isTransient);
  }

  /** Returns the state that the session was in. */
  #forget(number: number): AcceptedSession["state"] | undefined {
    const state = this.#sessions.get(number)?.state;
    this.#sessions.delete(number);
    this.#joins.delete(number);
    this.#standbyPeers.delete(number);
    this.#hasNewVotes ||= state === "standby";
    return state;
  }
}

function summaryOf({ meanBitrateBps, stripes, peersByVersion, vertices, outsideEdges }: Registrar): RegistrarSummary {
  return { meanBitrateBps, stripes, peersByVersion, vertices, outsideEdges };
}
