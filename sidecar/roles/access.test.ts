import { createPrivateKey, sign } from "node:crypto";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { expectNotLogged } from "../../e2e/support/absence.ts";
import { Block } from "../../proto/generated/halocast/v1/block.ts";
import { Contact, Contact_Approach, PeerAttributes } from "../../proto/generated/halocast/v1/contact.ts";
import { Signal, Signal_Kind } from "../../proto/generated/halocast/v1/nat.ts";
import { certifyPeer } from "../../common/identity/peer-certificate.ts";
import { Identity } from "../../common/identity/identity.ts";
import { authorityName } from "../../common/identity/subject.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { dial } from "../../common/grpc/dial.ts";
import { enrol, sourceFailureOf } from "../grpc/enrolment.ts";
import { EpochSigner, EpochVerifier } from "../signing/signatures.ts";
import { SOURCE_PROTOCOL, Steering } from "../../operator/controller/registrar-client.ts";
import { begin, blank, listening, RPCS, connectionTo } from "../grpc/testing/sockets.ts";
import { EpochKeys } from "../signing/epoch-keys.ts";
import { ScriptedPeer } from "./testing/scripted-peer.ts";
import { TestChannel } from "./testing/test-channel.ts";

const EMPTY = new Uint8Array();
const ENROL = "Registrar/Enrol";
const RESTRICTED = Object.keys(RPCS).filter((name) => name !== ENROL);
const OPERATORS = ["Registrar/Steer", "Registrar/Inspect", "Registrar/Entrust"];
const OUTSIDE = { invitation: "t1", maxUses: 4, uploadBps: 0 };

const each = (names, value) => Object.fromEntries(names.map((name) => [name, value]));

/** A source and a public outside edge, which between them serve every RPC. */
async function startServers(settings) {
  const channel = await TestChannel.start({ stripes: 1, ...settings });
  const edge = await channel.addPublicEdge();
  const addressOf = (name) => (name.startsWith("Registrar/") ? channel.source : edge).address;
  /** How each call ends, by its name. */
  const tryAll = async (names, identity, addresses = addressOf) => {
    const connections = new Map();
    const outcomes = names.map(async (name) => {
      // A stranger gets four calls on a connection, and no service has more.
      const [service] = name.split("/");
      if (!connections.has(service))
        connections.set(service, connectionTo(addresses(name), identity, { root: channel.credentials.rootPem }));
      const { code, details } = await begin(await connections.get(service), name, EMPTY).outcome;
      return [name, `${code}: ${details}`];
    });
    return Object.fromEntries(await Promise.all(outcomes));
  };
  return { channel, credentials: channel.credentials, edge, addressOf, tryAll };
}

function application(invitation, name = "box", identity = new Identity(undefined)) {
  return { invitation, name, publicKey: identity.publicDer, zone: "" };
}

test("every RPC answers the one that it is for", async () => {
  const { channel, credentials, edge, addressOf } = await startServers({
    uploadBps: { edge: 0 },
    rewindMs: 60_000,
    targetDurationMs: 1000,
    onDemand: { lingerMs: 1000, mayLend: false },
  });
  const operator = await credentials.identity("operator", "operator");
  const scripted = await ScriptedPeer.join(
    channel.source.address,
    await credentials.identity("box@t1", "edge", OUTSIDE),
  );
  const outcomes = { "Registrar/Session": scripted.outcome.code };
  const call = async (name, identity, request, address = addressOf(name)) => {
    const begun = begin(await connectionTo(address, identity), name, request);
    outcomes[name] = (await begun.outcome).code;
    return begun.answers[0];
  };
  await call(ENROL, new Identity(credentials.rootPem), application(await credentials.invite()));
  await call("Registrar/Steer", operator, channel.settings);
  await call("Registrar/Inspect", operator, {});
  await call("Registrar/Entrust", operator, { pem: await credentials.root.authority(1) });

  const { identity } = scripted;
  const { address, subscription } = await scripted.feed();
  const { epoch, sequence } = Block.decode((await call("Blocks/Subscribe", identity, subscription, address)).block);
  await eventually(async () =>
    expect(await call("Blocks/Fetch", identity, { epoch, sequence }, address)).toBeDefined(),
  );
  await call("Blocks/Pull", identity, { requests: [{ epoch, sequence }] }, address);
  await eventually(async () => expect(await channel.source.metric("rewind_window_seconds")).toBeGreaterThan(0));
  await call("Rewind/List", identity, { known: [] }, channel.source.address);
  await call("Rewind/Read", identity, { name: `${epoch}-1.ts`, offset: 0 }, channel.source.address);
  await call("Rewind/Replay", identity, { track: 0, log: 0, before: 0, segments: 1 }, channel.source.address);
  const { record } = await scripted.heard("natDiscovery");
  await call("Overlay/Converse", identity, EMPTY);
  await call("NatTester/Match", identity, { record });
  await call("NatTester/Forward", identity, { record });
  await call("Gossip/Exchange", identity, EMPTY, edge.address);
  await call("Gossip/Attach", identity, { profit: 1 });
  await call("Gossip/Relay", identity, { ...blank(Signal), kind: Signal_Kind.CALL_ME, to: "box@t1" });
  expect(outcomes).toEqual(each(Object.keys(RPCS), "OK"));
});

test("every RPC refuses a certificate that is missing, expired, revoked, replaced or another channel's", async () => {
  const { channel, credentials, edge, tryAll } = await startServers({
    generation: 2,
    revoked: ["t-revoked", "shamed@t1"],
  });
  const stranger = await Credentials.create();
  const unknown = "this call needs a current certificate of this channel";
  /** Each makes the certificate of a role that would otherwise be let in. */
  const faults = [
    [unknown, async () => new Identity(credentials.rootPem)],
    [unknown, (role, fields) => stranger.identity("box@t1", role, fields)],
    [unknown, (role, fields) => credentials.identity("box@t1", role, { ...fields, expiresAtMs: Date.now() - 1000 })],
    [
      "the invitation t-revoked is revoked",
      (role, fields) => credentials.identity("box", role, { ...fields, invitation: "t-revoked" }),
    ],
    [
      "the certificate is from an authority that has been replaced",
      (role, fields) => credentials.identity("box@t1", role, { ...fields, generation: 1 }),
    ],
  ];
  const members = RESTRICTED.filter((name) => !OPERATORS.includes(name));
  for (const [reason, make] of faults) {
    const outsideEdge = await make("edge", { ...OUTSIDE, generation: 2 });
    const outcomes = {
      ...(await tryAll(members, outsideEdge)),
      ...(await tryAll(OPERATORS, await make("operator", { generation: 2 }))),
    };
    expect(outcomes).toEqual(each(RESTRICTED, `UNAUTHENTICATED: ${reason}`));
    expect(await tryAll(members, outsideEdge, () => channel.source.address)).toEqual(
      each(members, `UNAUTHENTICATED: ${reason}`),
    );
  }
  const shamed = await credentials.identity("shamed@t1", "edge", { ...OUTSIDE, generation: 2 });
  expect(await tryAll(members, shamed)).toEqual(each(members, "UNAUTHENTICATED: shamed@t1 is revoked"));
  expect(await edge.metric("refusals_total", { reason: "credential" })).toBeGreaterThanOrEqual(6 * 7);
});

test("an edge cannot make itself the operator with a certificate that its own key has signed", async () => {
  const { credentials, source } = await TestChannel.start();
  const edge = await credentials.identity("box", "edge");
  const { key, cert } = edge.tlsOptions;
  for (const name of [authorityName(1), "halocast edge"]) {
    const identity = new Identity(edge.root);
    const subject = { ...edge.credential, role: "operator" };
    const own = await certifyPeer(
      subject,
      identity.publicDer,
      { name, key: createPrivateKey(key) },
      Date.now() + 60_000,
    );
    identity.adopt(own + cert);
    const { outcome } = begin(await connectionTo(source.address, identity), "Registrar/Inspect", {});
    expect((await outcome).code).not.toBe("OK");
  }
  expect(await source.metric("refusals_total", { reason: "credential" })).toBe(2);
});

test("a certificate that expires is refused on the connections that it has open, which end with its invitation", async () => {
  const { channel, credentials, edge } = await startServers();
  const expiresAtMs = Date.now() + 600_000;
  const outsideEdge = await credentials.identity("box@t1", "edge", {
    ...OUTSIDE,
    expiresAtMs,
    invitedUntilMs: expiresAtMs + 600_000,
  });
  const operator = await credentials.identity("operator", "operator", { expiresAtMs });
  const [toEdge, toSource, asOperator] = await Promise.all([
    connectionTo(edge.address, outsideEdge),
    connectionTo(channel.source.address, outsideEdge),
    connectionTo(channel.source.address, operator),
  ]);
  const wireFor = (name) => (OPERATORS.includes(name) ? asOperator : name.startsWith("Registrar/") ? toSource : toEdge);
  const attached = begin(toEdge, "Gossip/Attach", { profit: 1 });
  const scripted = await ScriptedPeer.join(channel.source.address, outsideEdge);
  expect([scripted.outcome.code, (await attached.outcome).code]).toEqual(["OK", "OK"]);

  onTestFinished(() => vi.useRealTimers());
  vi.setSystemTime(expiresAtMs);
  const expired = { code: "UNAUTHENTICATED", details: "the certificate has expired" };
  expect(await scripted.session.ended).toEqual(expired);
  const outcomes = await Promise.all(RESTRICTED.map((name) => begin(wireFor(name), name, EMPTY).outcome));
  expect(outcomes).toEqual(RESTRICTED.map(() => expired));
  expect(toEdge.socket.destroyed).toBe(false);
  vi.setSystemTime(outsideEdge.credential.invitedUntilMs);
  await attached.ended;
});

test("Enrol refuses an invitation that is missing, altered, expired, revoked or another channel's", async () => {
  const channel = await TestChannel.start({ revoked: ["t-revoked", "shamed@t1"] });
  const { credentials } = channel;
  const apply = async (...fields) => {
    const grpc = await connectionTo(channel.source.address, new Identity(credentials.rootPem));
    const { code, details } = await begin(grpc, ENROL, application(...fields)).outcome;
    return `${code}: ${details}`;
  };
  const good = await credentials.invite({ id: "t1", maxUses: 1 });
  const [header, claims, signature] = good.split(".");
  const recoded = (part, changes) =>
    Buffer.from(JSON.stringify({ ...JSON.parse(Buffer.from(part, "base64url")), ...changes })).toString("base64url");
  const foreign = await (await Credentials.create()).invite({ id: "t1", maxUses: 1 });
  const damaged = [
    "",
    [header, recoded(claims, { role: "angel" }), signature].join("."),
    [recoded(header, { alg: "none" }), claims, ""].join("."),
    [header, ...foreign.split(".").slice(1)].join("."),
  ];
  for (const token of damaged) expect(await apply(token)).toBe("UNAUTHENTICATED: the invitation is missing or damaged");
  expect(await apply(foreign)).toBe("UNAUTHENTICATED: the invitation is for another channel");
  expect(await apply(await credentials.invite({ expiresAtMs: 1e12 }))).toBe(
    "UNAUTHENTICATED: the invitation expired at 2001-09-09T01:46:40.000Z",
  );
  expect(await apply(await credentials.invite({ id: "t-revoked" }))).toBe(
    "UNAUTHENTICATED: the invitation t-revoked is revoked",
  );
  expect(await apply(good, "shamed")).toBe("UNAUTHENTICATED: shamed@t1 is revoked");
  expect(await apply(good)).toBe("OK: OK");
});

test("revocation ends an edge's open calls on every peer, and stops its process", async () => {
  const { channel, credentials, edge } = await startServers({ uploadBps: { edge: 0 } });
  const scripted = await ScriptedPeer.join(
    channel.source.address,
    await credentials.identity("box@t1", "edge", OUTSIDE),
  );
  const { address, subscription } = await scripted.feed();
  const calls = [
    scripted.session,
    begin(await connectionTo(address, scripted.identity), "Blocks/Subscribe", subscription),
    begin(await connectionTo(edge.address, scripted.identity), "Gossip/Attach", { profit: 1 }),
  ];
  for (const { outcome } of calls) expect(await outcome).toMatchObject({ code: "OK" });
  expect(await channel.steer({ revoked: ["t1"] })).toMatchObject({ edges: 1 });
  await Promise.all(calls.map(({ ended }) => ended));

  await channel.steer({ revoked: ["t1", "t0"] });
  expect(await edge.failed).toBe("cannot join test: the invitation t0 is revoked.");
});

test("the source takes up no authority that is older than its own or another channel's", async () => {
  const { credentials, source } = await TestChannel.start();
  const grpc = await connectionTo(source.address, await credentials.identity("operator", "operator"));
  const entrust = async ({ root }, generation) => {
    const { details } = await begin(grpc, "Registrar/Entrust", { pem: await root.authority(generation) }).outcome;
    const { answers, outcome } = begin(grpc, "Registrar/Inspect", {});
    await outcome;
    return [details, answers[0].generation];
  };
  expect(await entrust(await Credentials.create(), 9)).toEqual(["the authority is another channel's", 1]);
  expect(await entrust(credentials, 3)).toEqual(["OK", 3]);
  expect(await entrust(credentials, 2)).toEqual(["OK", 3]);
});

test("each role is denied the calls of the others", async () => {
  const { credentials, tryAll } = await startServers();
  const deniedTo = async (role, fields) => {
    const outcomes = await tryAll(RESTRICTED, await credentials.identity("box", role, fields));
    return RESTRICTED.filter(
      (name) => outcomes[name] === `PERMISSION_DENIED: the certificate of box does not allow ${name}`,
    );
  };
  const outsideCalls = RESTRICTED.filter((name) => /^(Gossip|NatTester)/.test(name));
  expect(await deniedTo("edge", OUTSIDE)).toEqual(OPERATORS);
  expect(new Set(await deniedTo("edge"))).toEqual(new Set([...OPERATORS, ...outsideCalls]));
  for (const role of ["angel", "helper", "store"])
    expect(new Set(await deniedTo(role))).toEqual(
      new Set([...OPERATORS, ...outsideCalls, "Overlay/Converse", "Rewind/Replay"]),
    );
  expect(await deniedTo("operator")).toEqual(RESTRICTED.filter((name) => !OPERATORS.includes(name)));
  expect(await deniedTo("source")).toEqual(RESTRICTED.filter((name) => !/^Rewind.(List|Read)/.test(name)));
});

test("an edge that takes a cloud pod's name is still an edge, and cannot keep that pod out", async () => {
  const channel = await TestChannel.start();
  const { credentials, source } = channel;
  const token = await credentials.invite();
  const certified = async (name) => {
    const identity = new Identity(credentials.rootPem);
    const { answers, ended } = begin(
      await connectionTo(source.address, identity),
      ENROL,
      application(token, name, identity),
    );
    if ((await ended).code === "OK") identity.adopt(answers[0].chain);
    return identity;
  };
  expect((await ScriptedPeer.join(source.address, await certified("source"))).outcome.details).toBe(
    "the channel has a source",
  );
  const impostor = await certified("angel-0");
  expect((await ScriptedPeer.join(source.address, impostor)).outcome.code).toBe("OK");
  expect(await channel.steer()).toMatchObject({ edges: 1, pods: [{ role: "source" }] });

  const angel = await channel.add("angel", "angel-0");
  await eventually(() => expect(angel.running.ready).toBe(true));
  expectNotLogged(angel.logs.map(({ msg }) => msg).join("\n"), "retrying");
  expect((await ScriptedPeer.join(source.address, impostor)).outcome.code).toBe("FAILED_PRECONDITION");
  expect(await channel.steer()).toMatchObject({ edges: 0, pods: [{ role: "source" }, { role: "angel" }] });
});

test("nobody takes an edge for the registrar or for another parent, or its signature for the source's", async () => {
  const channel = await TestChannel.start();
  const { credentials } = channel;
  const impostor = await listening(await credentials.identity("source", "edge"));
  const received = [];
  for (const [name, method] of Object.entries(RPCS))
    impostor.endpoint.addService({ [name]: method }, { [name]: () => received.push(name) });
  const { endpoint } = await listening(await credentials.identity("victim", "edge"));

  const failure = await enrol(endpoint, impostor.address, application(await credentials.invite())).catch(
    (error) => error,
  );
  expect(sourceFailureOf(failure, "there").reason).toBe("there: source answered in place of the source");
  const target = { address: impostor.address, authority: await credentials.root.authority(2) };
  expect(await new Steering(SOURCE_PROTOCOL).steer(target, channel.settings)).toEqual({
    report: undefined,
    problem: { cause: "it is not the source", isRejection: true },
  });
  expect(received).toEqual([]);
  begin(
    await connectionTo(impostor.address, endpoint.identity),
    "Registrar/Enrol",
    application(await credentials.invite()),
  );
  await eventually(() => expect(received).toEqual(["Registrar/Enrol"]));

  const dialled = async (contact) => {
    const signal = AbortSignal.timeout(20_000);
    return (await endpoint.secure(await dial(impostor.address, signal), contact, "grpc", signal)).destroy();
  };
  await dialled(impostor.contact);
  for (const other of [{ role: "angel" }, { id: "another" }, { key: endpoint.identity.key }])
    await expect(dialled({ ...impostor.contact, ...other })).rejects.toThrow("answered in place of");

  const scripted = await ScriptedPeer.join(
    channel.source.address,
    await credentials.identity("box", "edge", { uploadBps: 0 }),
  );
  const verifier = new EpochVerifier((await scripted.heard("welcome")).publicKey);
  const { address, subscription } = await scripted.feed();
  const feed = begin(await connectionTo(address, scripted.identity), "Blocks/Subscribe", subscription);
  await feed.outcome;
  const [delivery] = feed.answers;
  expect(verifier.verify(delivery)).toBeDefined();
  for (const key of [scripted.identity.tlsOptions.key, target.authority])
    expect(verifier.verify({ ...delivery, signature: sign(null, delivery.block, key) })).toBeUndefined();
});

test("a parent serves a member only the feed that it was assigned, and serves nobody else", async () => {
  const channel = await TestChannel.start({ stripes: 1, latencyMs: 1000 });
  const { credentials, source } = channel;
  const scripted = await ScriptedPeer.join(source.address, await credentials.identity("box", "edge", { uploadBps: 0 }));
  const { subscription } = await scripted.feed();
  const feed = begin(scripted.grpc, "Blocks/Subscribe", subscription);
  await feed.outcome;
  const { epoch, sequence } = Block.decode(feed.answers[0].block);

  const others = [
    await credentials.identity("unjoined", "edge"),
    await credentials.identity("box", "edge"),
    await credentials.identity("angel-0", "angel"),
  ];
  const connections = await Promise.all(others.map((identity) => connectionTo(source.address, identity)));
  const calls = [
    ...connections.map((grpc) => begin(grpc, "Blocks/Subscribe", subscription)),
    ...connections.map((grpc) => begin(grpc, "Blocks/Fetch", { epoch, sequence })),
    ...connections.flatMap((grpc) => ["List", "Read"].map((name) => begin(grpc, `Rewind/${name}`, EMPTY))),
    ...[{ stripes: 2 }, { urgent: !subscription.urgent }, { turn: subscription.turn + 1 }].map((other) =>
      begin(scripted.grpc, "Blocks/Subscribe", { ...subscription, ...other }),
    ),
  ];
  const denied = { code: "PERMISSION_DENIED", details: "the registrar has not assigned this parent to the caller" };
  expect(await Promise.all(calls.map(({ outcome }) => outcome))).toEqual(calls.map(() => denied));

  scripted.session.call.cancel();
  expect(await feed.ended).toEqual(denied);
});

test("a private edge dials a stranger that signals it, but only at an address that the source has signed", () => {
  const epochs = new EpochKeys();
  const source = new EpochSigner();
  epochs.follow([{ epoch: 1, publicKey: source.publicKey }]);
  const recordOf = (id, nat) => {
    const attributes = { ...blank(PeerAttributes), nat, lan: id };
    const record = { ...blank(Contact), id, role: "edge", address: "192.0.2.1:7400", attributes };
    return { ...record, signature: source.signRecord(record) };
  };
  const [own, stranger] = [recordOf("kiosk", "symmetric"), recordOf("depot", "public")];
  const contactFor = (record, from = record.id) => epochs.wayToSender({ ...blank(Signal), from, record }, own);
  expect(contactFor(stranger)).toMatchObject({ address: stranger.address, approach: Contact_Approach.DIRECT });
  expect(contactFor({ ...stranger, address: "192.0.2.2:22" })).toBeUndefined();
  expect(contactFor(stranger, "another")).toBeUndefined();
  expect(contactFor(recordOf("bakery", "cone"))).toBeUndefined();
  const successor = { epoch: 2, publicKey: new EpochSigner().publicKey };
  epochs.follow([{ epoch: 1, publicKey: source.publicKey }, successor]);
  expect(contactFor(stranger)).toBeDefined();
  epochs.follow([{ ...successor, epoch: 3 }]);
  expect(contactFor(stranger)).toBeUndefined();
});
