import { mkdirSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { scratchFolder } from "../support/scratch.ts";
import { releasedCheckout, RELEASES } from "./releases.ts";
import { contractIn, wireBreaks } from "./wire.ts";

test.for(RELEASES)(
  "every field number, type and RPC of release $name means the same today",
  async ({ commit }, context) => {
    const released = await contractIn(await releasedCheckout(context, commit));
    expect(Object.keys(released.rpcs)).toContain("/halocast.v1.Blocks/Subscribe");
    expect(wireBreaks(released, await contractIn("."))).toEqual([]);
  },
);

describe("the comparison", () => {
  const PROTO = `syntax = "proto3"; package halocast.v1;
    service Blocks { rpc Fetch(Request) returns (stream Answer); }
    message Request { reserved 5; uint32 stripes = 1; uint32 stripe = 2; optional bool urgent = 3; Kind kind = 4;
      map<string, Site> sites = 7; Site home = 8; message Site { string zone = 1; } }
    message Answer { oneof body { Request echo = 1; string text = 2; } bytes rest = 3; }
    enum Kind { LOST = 0; LATE = 1; }`;
  function contractOf(text) {
    const folder = scratchFolder();
    mkdirSync(`${folder}/proto`);
    writeFileSync(`${folder}/proto/a.proto`, text);
    return contractIn(folder);
  }
  let original;
  const breaksAfter = async (edited, renames) =>
    wireBreaks((original ??= await contractOf(PROTO)), await contractOf(edited), renames);

  test.for([
    ["stripe = 2", "stripe = 6", "Request 2 must be single TYPE_UINT32 stripe, and is gone"],
    [
      "stripes = 1; uint32 stripe = 2",
      "stripe = 1; uint32 stripes = 2",
      "Request 1 must be single TYPE_UINT32 stripes",
    ],
    ["uint32 stripe =", "sint32 stripe =", "and is single TYPE_SINT32 stripe"],
    ["uint32 stripe =", "repeated uint32 stripe =", "and is repeated TYPE_UINT32 stripe"],
    ["optional bool", "bool", "Request 3 must be optional"],
    ["reserved 5;", "bool more = 5;", "Request.more takes 5, which was reserved"],
    ["Request echo", "Answer echo", "Answer 1 must be oneof Request echo"],
    ["string text = 2; }", "} string text = 2;", "Answer 2 must be oneof"],
    ["map<string", "map<uint32", "Request 7 must be map of TYPE_STRING to Request.Site sites"],
    ["Site> sites", "bytes> sites", "and is map of TYPE_STRING to TYPE_BYTES sites"],
    ["bytes rest", "bytes tail", 'add "Answer.rest": "tail" to RENAMES'],
    ["LATE = 1", "LATE = 2", "Kind 1 must be LATE, and is gone"],
    ["rpc Fetch", "rpc Get", "/halocast.v1.Blocks/Fetch is no longer"],
    ["stream Answer", "Answer", "/halocast.v1.Blocks/Fetch is no longer"],
    ["Kind", "Sort", "Request 4 must be single Kind kind"],
  ])("finds that %s has become %s", async ([from, to, found]) => {
    expect(await breaksAfter(PROTO.replaceAll(from, to), {})).toContainEqual(expect.stringContaining(found));
  });

  test("finds two fields that swap numbers, even if both are listed as renames", async () => {
    const edited = PROTO.replace("stripes = 1; uint32 stripe = 2", "stripe = 1; uint32 stripes = 2");
    const renames = { "Request.stripes": "stripe", "Request.stripe": "stripes" };
    expect(await breaksAfter(edited, renames)).toEqual(Array(2).fill(expect.stringContaining("cannot be renamed")));
  });

  test("passes additions, and renames that are listed", async () => {
    const edited = PROTO.replaceAll("Request", "Query")
      .replace("stripes", "count")
      .replace("sites", "places")
      .replace("Site home", "optional Site home")
      .replace("text = 2;", "text = 2; bool more = 9;");
    const renames = { Request: "Query", "Request.stripes": "count", "Request.sites": "places" };
    expect(await breaksAfter(edited, renames)).toEqual([]);
  });
});
