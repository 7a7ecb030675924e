import type { Settings } from "../../../proto/generated/halocast/v1/report.ts";
import type { Checkpoint } from "../../../proto/generated/halocast/v1/standby.ts";
import type { Term } from "../../../proto/generated/halocast/v1/session.ts";
import type { Random } from "../../../common/base/random.ts";
import type { Topologies } from "../../../topologies/contract/topology.ts";
import { Uplinks } from "./bandwidth/uplinks.ts";
import { AddressBook, type RouteThrough } from "./discovery/address-book.ts";
import { EdgeDirectory } from "./discovery/edge-directory.ts";
import { OutsideEdges } from "./discovery/outside-edges.ts";
import type { StratumOf } from "./discovery/peer-lists.ts";
import { PeerRecords, type SignRecord } from "./discovery/peer-records.ts";
import { Tracker } from "./discovery/tracker.ts";
import { Accusations } from "./evidence/accusations.ts";
import { ChallengeScheduler } from "./evidence/challenge-scheduler.ts";
import { Probes } from "./evidence/probes.ts";
import { Demotion } from "./health/demotion.ts";
import { FaultLocaliser } from "./health/fault-localiser.ts";
import { LinkAvoidance } from "./health/link-avoidance.ts";
import { LoadShedding } from "./health/load-shedding.ts";
import { Profiler } from "./health/profiler.ts";
import { Admission } from "./membership/admission.ts";
import { Blacklist } from "./membership/blacklist.ts";
import { DenyListState } from "./membership/deny-list.ts";
import { Liveness } from "./membership/liveness.ts";
import { MediaSequenceRecovery } from "./membership/media-sequence-recovery.ts";
import { Membership } from "./membership/membership.ts";
import { Assignments } from "./placement/assignments.ts";
import { Challenges } from "./placement/challenges.ts";
import { ConfigPush } from "./placement/config-push.ts";
import { LogPosition } from "./placement/log-position.ts";
import { Participations } from "./placement/participations.ts";
import { Placement } from "./placement/placement.ts";
import { EdgePlays } from "./report/edge-plays.ts";
import { Reporter } from "./report/reporter.ts";
import { RosterFeed } from "./report/roster-feed.ts";
import { ChosenParentReports } from "./reputation/chosen-parent-reports.ts";
import { MisconductReports } from "./reputation/misconduct-reports.ts";
import { PenaltyPolicy } from "./reputation/penalty-policy.ts";
import { UpstreamClaims } from "./reputation/upstream-claims.ts";
import { MemberTable } from "./state/member-table.ts";
import { Outbox } from "./state/outbox.ts";
import { Overloads } from "./state/overloads.ts";
import { Suspensions } from "./state/suspensions.ts";
import { AggregationSeeder } from "./tuning/aggregation-seeder.ts";
import { Tuning } from "./tuning/tuning.ts";
import { Adoption } from "./placement/adoption.ts";
import { Serials } from "./membership/serials.ts";

/** What a registrar is given for its whole life, which lies within one term. */
export interface TermConfig {
  /** The terms up to this registrar's own, which is the last. */
  readonly lineage: readonly Term[];
  /** The state of the registrar before this one, unless the channel starts afresh. */
  readonly checkpoint?: Checkpoint | undefined;
  /** Whether the members lack a session with this source, as they always do after a restart of its registrar. */
  readonly mustMembersDial?: boolean;
  /** The blacklist that the registrars of a channel's tracks share, if there may be several. */
  readonly blacklist?: Blacklist;
  /** What the edges play, which those registrars share too. */
  readonly plays?: EdgePlays;
  /** The sequence at which the track got its swarm, which may have been during the term. */
  readonly opensAt?: number;
  /** In a rendition: is told of the bytes that each edge credibly says it has taken in. */
  readonly onReceived?: (edge: string, bytes: number) => void;
  readonly signRecord: SignRecord;
  /** Absent in a source that has no gateway key. */
  readonly routeThrough?: RouteThrough | undefined;
  /** Whether the source itself listens at the outside edges' address, because no Service stands there. */
  readonly ownsOutsidePort?: boolean;
  /** Random bytes that no other process has. Each session's HMAC key is derived from them. */
  readonly secret: Uint8Array;
  /** Draws verifiers and peer lists. Edges see the lists, so a real source needs a generator that they cannot predict. */
  readonly random: Random;
  /** The generation of the source's certificate authority. */
  readonly generation: number;
  readonly topologies: Topologies;
  readonly stratumOf?: StratumOf;
  /** The peers that the process can hold. A simulated process has no limit. */
  readonly maxPeers?: number;
}

export type Parts = ReturnType<typeof createParts>;

/**
 * Creates the registrar's parts, one folder after another.
 * Invariant: a part is given only parts that were created before it, and no callback to a later one.
 */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- It would repeat every part.
export function createParts(termConfig: TermConfig, settings: Settings, nowMs: number) {
  const { lineage, checkpoint, signRecord, secret, random, generation, topologies, stratumOf, maxPeers } = termConfig;
  const term = lineage.at(-1) as Term;
  const isRestart = checkpoint?.epoch === term.epoch;

  // state/: what every other part reads.
  const members = new MemberTable();
  const outbox = new Outbox();
  const overloads = new Overloads(members);
  const demoted = new Suspensions(members);
  const shed = new Suspensions(members);

  // tuning/ and bandwidth/: the figures that the overlay is built for.
  const tuning = new Tuning(settings, checkpoint?.tuning);
  const averages = new AggregationSeeder();
  const uplinks = new Uplinks(tuning);

  // discovery/: how peers find and reach each other.
  const addressBook = new AddressBook(members, tuning, termConfig.routeThrough, termConfig.ownsOutsidePort);
  const records = new PeerRecords({ tuning, uplinks, demoted, addressBook, signRecord });
  // A rendition's registrar leaves the trials to that of track 0.
  const holdsTrials = termConfig.opensAt === undefined;
  const outsideEdges = new OutsideEdges({ members, outbox, addressBook, signRecord, tuning, random, holdsTrials });
  const edgeDirectory = new EdgeDirectory({ members, outbox, tuning }, checkpoint !== undefined, nowMs);
  const createTracker = (): Tracker => new Tracker({ outbox, records, averages, random, stratumOf });

  // placement/: who feeds whom.
  const log = new LogPosition({ ...term, firstSequence: Math.max(term.firstSequence, termConfig.opensAt ?? 0) });
  const challenges = new Challenges(random);
  const assignments = new Assignments({ members, outbox, tuning, addressBook, log, challenges });
  const configPush = new ConfigPush({ members, outbox, tuning, uplinks, addressBook, records, challenges });
  const participations = new Participations({ members, outbox, tuning, log, configPush });
  const mustDial = isRestart || termConfig.mustMembersDial === true;
  const adoption = checkpoint && new Adoption(members, assignments, checkpoint.members, mustDial, nowMs);
  const placement = new Placement(
    {
      members,
      demoted,
      shed,
      tuning,
      uplinks,
      addressBook,
      log,
      challenges,
      assignments,
      configPush,
      participations,
      topologies,
      createTracker,
    },
    adoption,
  );

  // evidence/: what is known against a peer, and how to learn more.
  const probes = new Probes(outbox);
  const accusations = new Accusations({ members, overloads, assignments });
  const challengeScheduler = new ChallengeScheduler({ members, demoted, shed, tuning, placement, accusations });

  // health/: faults and their remedies.
  const linkAvoidance = new LinkAvoidance({ members, outbox, assignments, placement, accusations });
  const profiler = new Profiler({ members, outbox, overloads, tuning, uplinks, assignments, placement, accusations });
  const demotion = new Demotion({ outbox, demoted, placement, accusations, profiler });
  const loadShedding = new LoadShedding({ outbox, overloads, shed, placement, random });
  const faultLocaliser = new FaultLocaliser({
    members,
    outbox,
    overloads,
    demoted,
    uplinks,
    assignments,
    probes,
    accusations,
    challengeScheduler,
    linkAvoidance,
    profiler,
    demotion,
    loadShedding,
    secret,
  });

  // membership/: joining, leaving and being dropped.
  const blacklist = termConfig.blacklist ?? new Blacklist(checkpoint?.bans ?? [], nowMs);
  const denyList = new DenyListState(blacklist, generation, settings, checkpoint?.denyList, nowMs);
  const serials = new Serials(checkpoint?.nextSerial);
  const admission = new Admission(members, blacklist, serials, maxPeers);
  const sequenceRecovery = new MediaSequenceRecovery(term, nowMs);
  const membership = new Membership({
    members,
    outbox,
    tuning,
    outsideEdges,
    log,
    placement,
    probes,
    profiler,
    demotion,
    loadShedding,
    faultLocaliser,
    denyList,
    admission,
    sequenceRecovery,
    lineage,
    secret,
  });
  const liveness = new Liveness({ members, overloads, probes, profiler, demotion, membership });

  // reputation/: cheats and their penalties.
  const upstreamClaims = new UpstreamClaims({ overloads, demoted, tuning, assignments, accusations });
  const misconductReports = new MisconductReports({
    members,
    overloads,
    uplinks,
    assignments,
    probes,
    accusations,
    linkAvoidance,
    loadShedding,
    upstreamClaims,
  });
  const chosenParentReports = new ChosenParentReports({
    members,
    overloads,
    demoted,
    probes,
    challengeScheduler,
    loadShedding,
  });
  const penaltyPolicy = new PenaltyPolicy({
    members,
    outbox,
    overloads,
    tuning,
    accusations,
    challengeScheduler,
    demotion,
    blacklist,
    membership,
  });

  // report/: what the operator is told.
  const reporter = new Reporter(
    { members, overloads, demoted, shed, tuning, uplinks, assignments, placement },
    nowMs,
    isRestart ? checkpoint : undefined,
  );
  const plays = termConfig.plays ?? new EdgePlays();
  const rosterFeed = new RosterFeed({ members, tuning, uplinks, plays }, `${term.epoch} ${nowMs}`);

  return {
    members,
    outbox,
    overloads,
    demoted,
    tuning,
    uplinks,
    outsideEdges,
    edgeDirectory,
    log,
    assignments,
    configPush,
    placement,
    probes,
    challengeScheduler,
    profiler,
    demotion,
    loadShedding,
    faultLocaliser,
    blacklist,
    denyList,
    serials,
    admission,
    membership,
    liveness,
    upstreamClaims,
    misconductReports,
    chosenParentReports,
    penaltyPolicy,
    reporter,
    plays,
    rosterFeed,
  };
}
