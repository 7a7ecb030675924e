import { output } from "../support/tools.ts";

/**
 * Each thing that has another name than in a release, as `released: today`. Only numbers are on the wire, so a rename
 * is no break, but it must be listed: two fields that swap numbers would otherwise pass for two renames. A message or
 * an enum is written `Terms` or `Grievance.Kind`. A field or a value is written `Terms.latency_ms: "delay_ms"`, under
 * the released name of what holds it. Services and RPCs are on the wire by name, and cannot be renamed.
 */
export const RENAMES = {
  "Inspection.witnesses": "verifiers",
  AllianceNote: "AllianceMessage",
  "AllianceNote.muster": "member_list",
  "AllianceNote.resignation": "leave",
  "AllianceNote.objection": "removal_vote",
  "AllianceNote.mandates": "gateway_claims",
  SeatRequest: "AllianceJoinRequest",
  Muster: "MemberList",
  Resignation: "AllianceLeave",
  Objection: "RemovalVote",
  Mandates: "GatewayClaims",
  "Mandates.mandates": "claims",
  Mandate: "GatewayClaim",
  "Mandate.portfolio": "stripe_class",
  "Mandate.term": "period",
  AuditNote: "AuditMessage",
  AveragesNote: "AggregationMessage",
  "AveragesNote.stakes": "masses",
  Stake: "InitialMass",
  "Stake.lane": "instance",
  Piece: "BundleChunk",
  "Piece.parcel": "bundle",
  Parcel: "SegmentBundle",
  "Block.piece": "chunk",
  "LinkReport.seal": "hmac",
  "Subscription.beat_ms": "keepalive_ms",
  "Contact.voucher": "signature",
  "Contact.traits": "attributes",
  Traits: "PeerAttributes",
  MarketNote: "MarketMessage",
  "MarketNote.enquiry": "quote_request",
  "MarketNote.lineage": "ancestors",
  "MarketNote.parting": "release",
  Enquiry: "QuoteRequest",
  "Enquiry.is_needy": "needs_parent",
  "SlotBid.is_needy": "needs_parent",
  "SlotBid.is_meek": "only_if_free",
  "Award.lineage": "ancestors",
  Lineage: "AncestorPath",
  Parting: "SlotRelease",
  MeshNote: "MeshMessage",
  "MeshNote.rent": "renewal",
  "MeshNote.parting": "release",
  MeshParting: "MeshRelease",
  Scouting: "NatDiscoveryRequest",
  "Scouting.card": "record",
  Whereabouts: "NatStatus",
  "NatTest.card": "record",
  "Signal.card": "record",
  Note: "EdgeMessage",
  "Note.card": "record",
  "Note.cards": "records",
  PullNote: "PullMessage",
  "Shape.patched": "sub_striped",
  "Report.expelled_edges": "demoted_edges",
  "Report.outsiders": "outside_edges",
  Outsiders: "OutsideEdgeCounts",
  SamplingNote: "SamplingMessage",
  "PeerMessage.complaint": "stall_report",
  "PeerMessage.echo": "probe_response",
  "PeerMessage.car": "probe_packet",
  "PeerMessage.accusation": "leader_verdict",
  "PeerMessage.grievance": "misconduct_report",
  "PeerMessage.whereabouts": "nat_status",
  "PeerMessage.wants": "fallback_request",
  "PeerMessage.introduction_request": "bootstrap_request",
  "RegistrarMessage.terms": "config",
  "RegistrarMessage.pulse": "heartbeat_ack",
  "RegistrarMessage.train": "packet_train",
  "RegistrarMessage.bans": "deny_list",
  "RegistrarMessage.scouting": "nat_discovery",
  "RegistrarMessage.introductions": "bootstrap_list",
  "RegistrarMessage.stake": "initial_mass",
  "Join.whereabouts": "nat_status",
  "Heartbeat.tally": "counters",
  "Heartbeat.lags": "queueing_reports",
  Lag: "QueueingReport",
  Train: "PacketTrainRequest",
  "Train.cars": "packets",
  "Train.car_bytes": "packet_bytes",
  Car: "ProbePacket",
  Tally: "Counters",
  Complaint: "StallReport",
  Grievance: "MisconductReport",
  Bans: "DenyList",
  "Bans.expelled": "demoted",
  Accusation: "LeaderVerdict",
  Echo: "ProbeResponse",
  "Welcome.pulse": "heartbeat_ack",
  "Welcome.seal_key": "hmac_key",
  Pulse: "HeartbeatAck",
  Terms: "PeerConfig",
  "Terms.organisation": "strategy",
  Organisation: "StrategyConfig",
  "Organisation.card": "record",
  "Organisation.jury_streams": "verifier_streams",
  Wants: "FallbackRequest",
  IntroductionRequest: "BootstrapRequest",
  Introductions: "BootstrapList",
  "Introductions.cards": "records",
  "Feed.on_loan": "is_fallback",
};
const TABLE = "RENAMES in e2e/compatibility/wire.ts";

/** The contract in a checkout's `.proto` files: its messages and enums by name, and its RPCs by path. */
export async function contractIn(folder) {
  const flags = ["--exclude-source-info", "--output", "-#format=json"];
  const { file: files } = JSON.parse(await output("node_modules/.bin/buf", ["build", `${folder}/proto`, ...flags]));
  const contract = { types: {}, rpcs: {} };
  const addTypes = (prefix, messages = [], enums = []) => {
    for (const { name, value, reservedRange } of enums)
      contract.types[prefix + name] = { members: value, reserved: rangesOf(reservedRange, 1) };
    for (const message of messages.filter(({ options }) => !options?.mapEntry)) {
      const members = (message.field ?? []).map((field) => memberOf(field, message));
      contract.types[prefix + message.name] = { members, reserved: rangesOf(message.reservedRange, 0) };
      addTypes(`${prefix}${message.name}.`, message.nestedType, message.enumType);
    }
  };
  for (const file of files) {
    addTypes("", file.messageType, file.enumType);
    for (const service of file.service ?? [])
      for (const { name, inputType, outputType, clientStreaming, serverStreaming } of service.method)
        contract.rpcs[`/${file.package}.${service.name}/${name}`] = {
          request: shortName(inputType),
          answer: shortName(outputType),
          streams: `${clientStreaming ? "stream" : "one"} to ${serverStreaming ? "stream" : "one"}`,
        };
  }
  return contract;
}

const shortName = (typeName) => typeName?.replace(".halocast.v1.", "");

/** A message's reserved range leaves out its end, and an enum's includes it. */
const rangesOf = (ranges = [], endsAfter) => ranges.map(({ start, end }) => [start, end + endsAfter]);

function memberOf({ name, number, type, typeName, label, proto3Optional, oneofIndex }, message) {
  // A map is described as a list of entries, whose type is named after the field and so changes when that is renamed.
  const entry = message.nestedType?.find((one) => one.options?.mapEntry && typeName?.endsWith(`.${one.name}`));
  if (entry) return { ...memberOf(entry.field[1], entry), name, number, kind: `map of ${entry.field[0].type} to` };
  const isInOneof = oneofIndex !== undefined && !proto3Optional;
  // A message is present or absent with or without the word.
  const isOptional = proto3Optional && type !== "TYPE_MESSAGE";
  const kind = label === "LABEL_REPEATED" ? "repeated" : isOptional ? "optional" : isInOneof ? "oneof" : "single";
  const siblings = isInOneof ? message.field.filter((other) => other.oneofIndex === oneofIndex) : [];
  return { name, number, kind, scalar: type, type: shortName(typeName), oneof: siblings.map((one) => one.number) };
}

/** Lists what a peer that has the released contract would misread in today's. Additions are no break. */
export function wireBreaks(released, today, renames = RENAMES) {
  // A nested type follows the type that holds it.
  const renamed = (name) => renames[name] ?? name?.replace(/^.*(?=\.)/, (holder) => renamed(holder));
  const breaks = [];
  for (const [path, { request, answer, streams }] of Object.entries(released.rpcs)) {
    const wanted = { request: renamed(request), answer: renamed(answer), streams };
    if (JSON.stringify(today.rpcs[path]) !== JSON.stringify(wanted))
      breaks.push(`${path} is no longer ${wanted.request} to ${wanted.answer}, ${streams}`);
  }
  for (const [typeName, { members, reserved }] of Object.entries(released.types)) {
    const now = today.types[renamed(typeName)]?.members;
    if (!now) {
      breaks.push(`${typeName} is gone, or has a name that is not in ${TABLE}`);
      continue;
    }
    const isReleased = (number) => members.some((member) => member.number === number);
    const describe = ({ name, kind, scalar, type, oneof = [] }) =>
      [kind, type ?? scalar, name, oneof.length > 0 && `(with ${oneof.filter(isReleased).sort()})`]
        .filter(Boolean)
        .join(" ");
    for (const member of members) {
      const name = renames[`${typeName}.${member.name}`] ?? member.name;
      if (members.some((other) => other.name === name && other !== member))
        breaks.push(`${typeName}.${member.name} cannot be renamed ${name}, which was the name of another`);
      const wanted = describe({ ...member, name, type: renamed(member.type) });
      const found = now.find(({ number }) => number === member.number);
      if (found && describe(found) === wanted) continue;
      const isRename = found && describe({ ...found, name }) === wanted;
      const advice = isRename ? `. For a rename, add "${typeName}.${member.name}": "${found.name}" to ${TABLE}` : "";
      breaks.push(
        `${typeName} ${member.number} must be ${wanted}, and is ${found ? describe(found) : "gone"}${advice}`,
      );
    }
    for (const { name, number } of now)
      if (reserved.some(([first, beyond]) => number >= first && number < beyond))
        breaks.push(`${typeName}.${name} takes ${number}, which was reserved`);
  }
  return breaks;
}
