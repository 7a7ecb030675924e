import type { BlockRequest, Subscription } from "../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Note } from "../../../proto/generated/halocast/v1/note.ts";
import type { Whereabouts } from "../../../proto/generated/halocast/v1/nat.ts";
import {
  Grievance_Kind,
  type Grants,
  type Grievance,
  type Heartbeat,
  type PeerMessage,
  type Pulse,
  type RegistrarMessage,
  type SegmentPosition,
  type Terms,
  type Welcome,
} from "../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock, SignedBlock } from "../block.ts";
import type { Caller } from "../credential.ts";
import { Detector } from "../detection/detector.ts";
import type { Envelope } from "../detection/link-watch.ts";
import { setUpMsOf } from "../nat/links.ts";
import { Autonomy, type AutonomyHost } from "../organising/autonomy.ts";
import { isCard } from "../organising/card.ts";
import { Parentage } from "../organising/parentage.ts";
import type { Random } from "../random.ts";
import type { Sampling } from "../sampling/partners.ts";
import { emptyTally } from "../tally.ts";
import { selfOrganising } from "../topologies.ts";
import type { PeerAction } from "./actions.ts";
import { BlockWindow, type Retention } from "./block-window.ts";
import { Departure } from "./departure.ts";
import { Entitlements } from "./entitlements.ts";
import { Feeds, type Link } from "./feeds.ts";
import { LagWatch } from "./lag-watch.ts";
import { Membership } from "./membership.ts";
import { Pauses } from "./pauses.ts";
import { isInRange } from "./ranges.ts";
import { Receiver } from "./receiver.ts";
import type { RepairTerms } from "./repair.ts";
import { Responder } from "./responder.ts";
import { SourceClock } from "./source-clock.ts";
import { Uplink } from "./uplink.ts";

const WINDOW_BYTES = 128 * 2 ** 20;
const STORE_AGE_MS = 120_000;

export interface PeerOptions {
  readonly contact: Contact;
  readonly node: string;
  readonly random: Random;
  /** The last segment in each of an edge's playlists. */
  readonly listed?: () => SegmentPosition[];
  /** A store's writes to its bucket since the last call, and why they fail if they do. */
  readonly bucketNews?: () => { writes: number; problem: string };
  /** What an outside edge has found of where it is, and who passes signals to it. */
  readonly outlook?: () => { whereabouts: Whereabouts | undefined; relays: string[] };
  readonly sampling?: Sampling;
}

/**
 * One member of a channel, in any role and any topology. The shell reports events, then calls `advance` for the
 * actions that follow, and again at `wakeAtMs`. Times passed in are on any monotonic clock.
 */
export class Peer {
  readonly #options: PeerOptions;
  readonly #clock = new SourceClock();
  readonly #lags = new LagWatch();
  readonly #pauses = new Pauses();
  readonly #membership: Membership;
  readonly #feeds: Feeds;
  readonly #parentage: Parentage;
  readonly #uplink: Uplink;
  readonly #entitlements: Entitlements;
  readonly #responder: Responder;
  readonly #detector: Detector;
  readonly #receiver: Receiver | undefined;
  #actions: PeerAction[] = [];
  #window = new BlockWindow();
  #epoch: number | undefined;
  #start = 0;
  #terms: Terms = {
    latencyMs: 0,
    uploadBps: 0,
    bitrateBps: 0,
    blocksPerSecond: 0,
    lastResorts: [],
    site: undefined,
    pushUrls: [],
    playbackKey: "",
  };
  #nextFetch = 1;
  #sourceNowMs = 0;
  #wakeAtMs = Infinity;
  #departure: Departure | undefined;
  #autonomy: Autonomy | undefined;

  constructor(options: PeerOptions) {
    const { contact, node, random, listed, outlook } = options;
    const emit = (action: PeerAction): void => void this.#actions.push(action);
    this.#options = options;
    this.#uplink = new Uplink(emit, this.#clock);
    this.#entitlements = new Entitlements(emit, this.#uplink, () => this.#window);
    this.#membership = new Membership({
      emit,
      random,
      hostsRegistrar: contact.role === "source",
      join: (sentAtMs) => ({
        address: contact.address,
        whereabouts: outlook?.().whereabouts,
        node,
        sentAtMs,
        listed: listed?.() ?? [],
        remembered: this.#terms.site,
        profiledBps: this.#terms.profiledBps,
      }),
      heartbeat: (sentAtMs) => this.#heartbeat(sentAtMs),
    });
    const tell = this.#membership.tell.bind(this.#membership);
    this.#responder = new Responder(this.#uplink, this.#clock, tell);
    this.#detector = new Detector({
      id: contact.id,
      tell,
      links: () => this.#feeds.open,
      isChosen: (parent) => this.#isChosen(parent),
      forsake: (parent, nowMs) => this.#autonomy?.shun(parent, nowMs),
      piggyback: (report, child, nowMs) => this.#uplink.piggyback(report, child, this.#clock.toLocal(nowMs)),
    });
    this.#feeds = new Feeds({
      emit,
      watchFor: (link, fromMs) => this.#detector.watch(link, this.#terms, fromMs),
      // The round trip is that of the TLS handshake.
      setUpMs: (parent) => setUpMsOf(parent) + this.#clock.roundTripMs,
      subscriptionFor: (link) => this.#subscriptionFor(link),
      grieve: (grievance) => this.#grieve(grievance),
      isChosen: (parent) => this.#isChosen(parent),
      lose: (parent, nowMs) => this.#autonomy?.lost(parent, nowMs),
      complain: (complaint) => {
        const downlinkClear = this.#lags.isClearBesides(complaint.parent, this.#sourceNowMs);
        tell({ $case: "complaint", value: { ...complaint, downlinkClear } });
      },
    });
    this.#parentage = new Parentage({
      assign: (assignment) => this.#feeds.assign(assignment, this.#sourceNowMs + this.#terms.latencyMs / 2),
      ask: (stripes) => tell({ $case: "wants", value: { stripes } }),
    });
    if (contact.role !== "edge") return;
    this.#receiver = new Receiver(emit, {
      random,
      neighbours: () => this.#autonomy?.menders() ?? this.#feeds.parents.filter(({ role }) => role === "edge"),
      fetch: (from, sequence, timeoutMs) => this.#fetch(from, sequence, timeoutMs),
      prepare: (peer) => emit({ type: "prepare", peer }),
      overdue: (gap) => this.#feeds.overdue(gap.sequence, gap.timestampMs, this.#sourceNowMs),
    });
  }

  get wakeAtMs(): number {
    return this.#wakeAtMs;
  }

  get terms(): Terms {
    return this.#terms;
  }

  /** On the peer's own clock. */
  deadlineOf({ timestampMs }: SignedBlock, nowMs: number): number {
    return nowMs + timestampMs + this.#terms.latencyMs - this.#clock.toSource(nowMs);
  }

  get children(): number {
    return this.#uplink.children;
  }

  /** It stays ready through an outage of the registrar, because its viewers should keep their connections. */
  get ready(): boolean {
    return this.#epoch !== undefined && !this.#departure;
  }

  hear({ body }: RegistrarMessage, nowMs: number): void {
    if (!isInRange({ body })) return;
    this.#membership.heard(nowMs);
    this.#sourceNowMs = this.#clock.toSource(nowMs);
    switch (body?.$case) {
      case "welcome":
        return this.#welcome(body.value, nowMs);
      case "terms":
        this.#terms = body.value;
        this.#membership.pace(body.value.latencyMs);
        this.#uplink.configure(body.value, nowMs);
        return this.#organise();
      case "introductions":
        return this.#autonomy?.partners.introduce(body.value.cards.filter(isCard));
      case "assignment":
        this.#start = body.value.start;
        return this.#parentage.impose(body.value);
      case "retirement":
        return this.#uplink.retire(body.value, nowMs);
      case "grants":
        return this.#entitlements.change(body.value, "registrar", this.#terms.latencyMs, nowMs);
      case "pulse":
        return this.#pulse(body.value, nowMs);
      case "probe":
        return this.#responder.echo(body.value, this.#window, nowMs);
      case "train":
        return this.#responder.order(body.value, this.#terms.uploadBps);
      case "report":
        return this.#detector.judge(body.value, this.#clock.toSource(nowMs));
      case "release":
        return this.#departure?.released(nowMs);
      default:
        return;
    }
  }

  /** For what the shell has to say to the registrar. */
  tell(body: PeerMessage["body"]): void {
    this.#membership.tell(body);
  }

  /** A child that this peer has a grant for. */
  childNamed(id: string): Contact | undefined {
    return this.#entitlements.contactOf(id);
  }

  /** A note from another edge. The shell has checked the vouchers, and that the card is the sender's. */
  noted(card: Contact, note: Note, nowMs: number): void {
    this.#autonomy?.hear(card, note, (this.#sourceNowMs = this.#clock.toSource(nowMs)));
  }

  /** A conversation has broken, or could not be opened. */
  unreachable(id: string, nowMs: number): void {
    this.#autonomy?.lost(id, (this.#sourceNowMs = this.#clock.toSource(nowMs)));
  }

  sessionClosed(nowMs: number): void {
    this.#membership.closed(nowMs);
  }

  /** The source's way in. */
  publish(block: SignedBlock, nowMs: number): void {
    this.#accept({ block, heldAtMs: this.#clock.toSource(nowMs), cameLate: false, feed: undefined });
  }

  /** Returns false for a block that the peer had already, or cannot use. */
  pushed(feed: number, block: SignedBlock, envelope: Envelope, nowMs: number): boolean {
    const { relayedAtMs, waitedMs } = envelope;
    const sourceNowMs = (this.#sourceNowMs = this.#clock.toSource(nowMs));
    const known = block.epoch === this.#epoch ? this.#window.get(block.sequence) : undefined;
    if (known?.feed === feed || this.#feeds.isUnasked(feed, block.sequence)) {
      this.#feeds.broke(feed, Grievance_Kind.REPLAYED, sourceNowMs);
      return false;
    }
    if (known) known.feed = feed;
    const link = this.#delivered(feed, envelope, block.sequence, nowMs);
    if (link) this.#receiver?.count(block, link.parent);
    if (link && this.#receiver) this.#lags.note(link.parent, relayedAtMs + waitedMs, sourceNowMs);
    const cameLate =
      !link || block.sequence < link.highest || relayedAtMs < link.subscribedAtMs + this.#clock.roundTripMs;
    const held = { block, heldAtMs: sourceNowMs, cameLate, feed };
    const accepted = this.#accept(held);
    if (accepted && link) this.#autonomy?.got(held, link.parent, true);
    if (accepted && !cameLate) this.#receiver?.timePush(block, link, relayedAtMs, sourceNowMs);
    return accepted;
  }

  /** A delivery without a block. */
  beat(feed: number, envelope: Envelope, nowMs: number): void {
    this.#delivered(feed, envelope, undefined, nowMs);
  }

  feedBroke(feed: number, nowMs: number): void {
    this.#feeds.broke(feed, undefined, (this.#sourceNowMs = this.#clock.toSource(nowMs)));
  }

  /** The feed carried something that the source did not sign. */
  feedForged(feed: number, nowMs: number): void {
    this.#feeds.broke(feed, Grievance_Kind.FORGED, (this.#sourceNowMs = this.#clock.toSource(nowMs)));
  }

  /** A fetch brought another block than it was for, or one that the source did not sign. */
  fetchCheated(fetch: number, from: Contact, kind: Grievance_Kind, nowMs: number): void {
    this.fetched(fetch, from, undefined, nowMs);
    if (from.role === "edge") this.#grieve({ parent: from.id, kind, sequence: 0 });
  }

  /** Ends a fetch, with or without its block. Returns true if the block filled a gap. */
  fetched(fetch: number, from: Contact, block: SignedBlock | undefined, nowMs: number): boolean {
    const sourceNowMs = this.#clock.toSource(nowMs);
    this.#receiver?.answered(fetch, block !== undefined, sourceNowMs);
    if (block) this.#receiver?.count(block, from);
    const held = block && { block, heldAtMs: sourceNowMs, cameLate: true, feed: undefined };
    const accepted = held !== undefined && this.#accept(held);
    if (accepted) this.#autonomy?.got(held, from, false);
    this.#autonomy?.answered(fetch, block !== undefined, sourceNowMs);
    return accepted;
  }

  childSubscribed(child: number, caller: Caller, subscription: Subscription, nowMs: number): void {
    this.#entitlements.subscribe(child, caller, subscription, nowMs);
  }

  childLeft(child: number): void {
    this.#entitlements.unsubscribe(child);
  }

  childAsked(child: number, caller: Caller, { epoch, sequence }: BlockRequest, nowMs: number): void {
    const held = epoch === this.#epoch ? this.#window.get(sequence) : undefined;
    const isOwed = this.#options.contact.role === "store" || this.#autonomy?.organiser.owes(caller.id);
    if (!this.#autonomy && !this.#entitlements.mayFetch(caller))
      this.#actions.push({ type: "refuse", child, isDenied: true });
    else if (!held) this.#actions.push({ type: "refuse", child });
    else if (isOwed) this.#uplink.answerInTurn(child, caller, held, nowMs);
    else this.#uplink.answerIfSpare(child, caller, held, nowMs);
  }

  /** Begins a graceful departure, which ends with the action `drained`. */
  leave(nowMs: number): void {
    this.#departure ??= new Departure(nowMs);
    this.#membership.tell({ $case: "leave", value: {} });
  }

  advance(nowMs: number): PeerAction[] {
    const sourceNowMs = (this.#sourceNowMs = this.#clock.toSource(nowMs));
    this.#notePause(nowMs);
    const patientUntilMs = this.#clock.toSource(this.#pauses.patientUntilMs);
    // Before the organiser, which replaces the parents that this gives up; and after the feeds, for the new ones.
    this.#detector.advance(sourceNowMs);
    const organiseAtMs = this.#autonomy?.advance(sourceNowMs) ?? Infinity;
    const subscribeAtMs = this.#feeds.advance(sourceNowMs);
    const listenAtMs = this.#detector.advance(sourceNowMs);
    const sendAtMs = Math.min(this.#entitlements.advance(nowMs), this.#uplink.advance(nowMs));
    this.#responder.advance(nowMs);
    const sourceWakeAtMs = Math.min(
      organiseAtMs,
      subscribeAtMs,
      listenAtMs,
      this.#receiver?.advance(this.#repairTerms(), patientUntilMs, sourceNowMs) ?? Infinity,
    );
    this.#window.trim(this.#retention(), sourceNowMs);
    const wakeAtMs = Math.min(sendAtMs, this.#clock.toLocal(sourceWakeAtMs), this.#advanceMembership(nowMs));
    this.#wakeAtMs = Math.max(nowMs + 1, wakeAtMs);
    const actions = this.#actions;
    this.#actions = [];
    return actions;
  }

  #advanceMembership(nowMs: number): number {
    if (!this.#departure) return this.#membership.advance(nowMs);
    if (this.#membership.joined && !this.#departure.isOver(this.#uplink.children, nowMs))
      return Math.min(this.#departure.byMs, this.#membership.advance(nowMs));
    this.#actions.push({ type: "drained" });
    return Infinity;
  }

  #welcome({ epoch, start, startTimestampMs, pulse, sealKey }: Welcome, nowMs: number): void {
    this.#detector.sealKey = sealKey;
    this.#entitlements.withdrawAll(this.#terms.latencyMs, nowMs);
    const isNew = epoch !== this.#epoch;
    if (isNew) this.#clock.forget();
    if (pulse) this.#clock.sample(pulse, nowMs);
    if (!isNew) return;
    this.#epoch = epoch;
    this.#window = new BlockWindow();
    this.#autonomy?.close();
    this.#autonomy = undefined;
    this.#parentage.clear();
    this.#feeds.clear();
    this.#receiver?.beginEpoch({ sequence: start, timestampMs: startTimestampMs }, this.#terms.latencyMs);
  }

  /** Whether the registrar knows nothing of this edge's dealings with that one. */
  #isChosen(parent: string): boolean {
    const isResort = this.#terms.lastResorts.some(({ id }) => id === parent);
    return !!this.#autonomy && !isResort && !this.#parentage.imposed.some((feed) => feed.parent?.id === parent);
  }

  #grieve(grievance: Grievance): void {
    if (!this.#isChosen(grievance.parent)) this.tell({ $case: "grievance", value: grievance });
    if (grievance.kind !== Grievance_Kind.WITHHELD) this.#autonomy?.shun(grievance.parent, this.#sourceNowMs, true);
  }

  /** Starts, renews or ends the edge's part in a topology that organises itself. */
  #organise(): void {
    const terms = this.#terms;
    const { organisation: rules } = terms;
    const running = this.#autonomy;
    const card = rules?.card;
    if (
      running &&
      isCard(card) &&
      running.rules.topology === rules?.topology &&
      running.rules.stripes === rules.stripes
    )
      return running.renew(terms, { ...rules, card });
    running?.close();
    const kind = rules && selfOrganising(rules.topology);
    this.#autonomy =
      kind && isCard(card) ? new Autonomy(this.#autonomyHost(), terms, { ...rules, card }, kind.organise) : undefined;
  }

  #autonomyHost(): AutonomyHost {
    const change = (grants: Grants): void =>
      this.#entitlements.change(grants, "self", this.#terms.latencyMs, this.#clock.toLocal(this.#sourceNowMs));
    const [window, receiver] = [this.#window, this.#receiver];
    return {
      emit: (action) => void this.#actions.push(action),
      random: this.#options.random,
      sampling: this.#options.sampling ?? "Gradient",
      parentage: this.#parentage,
      blocks: {
        get: (sequence) => window.get(sequence),
        get next() {
          return receiver?.next ?? 0;
        },
        get highest() {
          return window.highest;
        },
      },
      tell: (body) => this.tell(body),
      imposedStreams: () => this.#entitlements.imposedStreams,
      isLeaving: () => this.#departure !== undefined,
      grant: (grant) => change({ given: [grant], withdrawn: [] }),
      withdraw: (grant, handover) => {
        const subscriber = grant.child?.id ?? "";
        if (handover !== undefined)
          this.#uplink.retire({ ...grant, subscriber, handover }, this.#clock.toLocal(this.#sourceNowMs));
        change({ given: [], withdrawn: [grant] });
      },
      fetch: (from, sequence, timeoutMs) => this.#fetch(from, sequence, timeoutMs),
    };
  }

  #pulse(pulse: Pulse, nowMs: number): void {
    this.#clock.sample(pulse, nowMs);
    if (pulse.head) this.#receiver?.learn(pulse.head);
  }

  #delivered(feed: number, envelope: Envelope, sequence: number | undefined, nowMs: number): Link | undefined {
    this.#notePause(nowMs);
    const sourceNowMs = this.#clock.toSource(nowMs);
    const link = this.#feeds.delivered(feed, sourceNowMs, sequence);
    if (link) this.#detector.delivered(link, envelope, sequence, sourceNowMs);
    return link;
  }

  #notePause(nowMs: number): void {
    if (this.#pauses.note(this.#wakeAtMs, nowMs)) this.#detector.resumed(this.#clock.toSource(nowMs));
  }

  #accept(held: HeldBlock): boolean {
    if (held.block.epoch !== this.#epoch || !this.#window.add(held)) return false;
    this.#uplink.forward(held);
    this.#receiver?.add(held);
    return true;
  }

  #subscriptionFor({ stripes, stripe, urgent, turn, watch, from: least }: Link): Subscription {
    const { from, gaps } = this.#window.lacking(
      { stripes, stripe },
      Math.max(least, this.#receiver?.next ?? this.#start),
    );
    const beatMs = watch?.beatMs ?? 0;
    return { epoch: this.#epoch ?? 0, stripes, stripe, urgent, turn, from, gaps, beatMs };
  }

  #fetch(from: Contact, sequence: number, timeoutMs: number): number {
    const fetch = this.#nextFetch++;
    const request = { epoch: this.#epoch ?? 0, sequence };
    this.#actions.push({ type: "fetch", fetch, from, request, timeoutMs });
    return fetch;
  }

  #heartbeat(sentAtMs: number): Heartbeat {
    const { writes = 0, problem = "" } = this.#options.bucketNews?.() ?? {};
    const {
      tally,
      delayMs,
      hopMs,
      firstTurnMs,
      rootDelayMs,
      lastChanceMs = 0,
    } = this.#receiver?.measure(this.#repairTerms(), this.#sourceNowMs) ?? {};
    return {
      sentAtMs,
      tally: tally ?? { ...emptyTally(), bucketWrites: writes },
      delayMs,
      hopMs,
      firstTurnMs,
      rootDelayMs,
      lastChanceMs,
      children: this.#uplink.children,
      sentBytes: this.#uplink.takeSentBytes(),
      roundTripMs: this.#clock.meanRoundTripMs,
      lags: this.#lags.take(this.#terms.latencyMs, sentAtMs).filter(({ parent }) => !this.#isChosen(parent)),
      stalledMs: this.#pauses.takeStalledMs(),
      bucketProblem: problem,
      relays: this.#options.outlook?.().relays ?? [],
    };
  }

  #repairTerms(): RepairTerms {
    const { latencyMs, lastResorts } = this.#terms;
    return { latencyMs, lastResorts, roundTripMs: this.#clock.meanRoundTripMs };
  }

  /** Nobody wants a block after its deadline; the second on top covers errors in the clocks. */
  #retention(): Retention {
    const ageMs = this.#options.contact.role === "store" ? STORE_AGE_MS : this.#terms.latencyMs + 1000;
    return { ageMs, bytes: WINDOW_BYTES };
  }
}
