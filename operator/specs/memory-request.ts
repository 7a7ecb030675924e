import type { V1Container } from "@kubernetes/client-node";
import { KEPT_TARGETS, MAX_KEPT_BYTES } from "../../common/model/hls-retention.ts";
import { framed } from "../../common/model/block-size.ts";
import { retentionOf } from "../../common/model/peer-timing.ts";
import { keepsRewind, REWIND_CACHE_BYTES } from "../../common/model/rewind.ts";
import { isRented, servesPlayers, type Role } from "../../common/model/role.ts";
import type { ChannelSpec } from "../api/schema.ts";
import { parseDurationMs, parseRateBps } from "../../common/base/units.ts";

const MIB = 2 ** 20;
/** The memory of a process that holds no media: Node, the code and the heap. */
const BASE_MIB = 96;
/** What a source's registrar process needs beyond the files that it shares with the publisher. */
const REGISTRAR_MIB = 32;
/** The memory for each Mbit/s: buffers on their way through the process, which are freed at the next collection. */
const MIB_PER_MEGABIT = 1;
/** The memory for each byte of media that is kept. The rest is bookkeeping and fragmentation. */
const OVERHEAD = 1.25;
/** The rewind index and its playlists, for six hours of one track or a shorter time of a ladder. */
const REWIND_INDEX_BYTES = 16 * MIB;
const STEP_MIB = 16;
/** The smallest requests. The store's covers its whole window, since the spec's bitrate may be far under the real one. */
const LEAST_MIB = { store: 256, others: 128 };
/** A segment's length without `playout.targetDuration`: an encoder's usual keyframe interval, or an origin's segment. */
const USUAL_SEGMENT = { encoder: "2s", origin: "6s" };

/** The default memory requests of a pool's pods. They cannot follow the channels, which must restart no pod. */
export const POOL_MEMORY_MIB = { registrar: 128, edge: 256 };

const QUANTITY = /^\+?(\d+(?:\.\d*)?|\.\d+)(?:([kKMGTPE])(i?)|[eE]([+-]?\d+))?$/;

/** The memory that a role needs for a channel's stream, in MiB. Without a spec it is the least that is ever requested. */
export function memoryMibFor(role: Role, spec: ChannelSpec | undefined): number {
  const neededMib = BASE_MIB + (role === "source" ? REGISTRAR_MIB : 0) + (spec ? streamMib(role, spec) : 0);
  return Math.max(LEAST_MIB[role === "store" ? role : "others"], STEP_MIB * Math.ceil(neededMib / STEP_MIB));
}

/**
 * The memory request for a container on which the user's resources have been laid, or nothing if the user has given one.
 * It stays within the user's limit, because the API server refuses a pod that requests more.
 */
export function defaultMemoryRequest({ resources }: V1Container, neededMib: number): string | undefined {
  if (resources?.requests?.memory !== undefined) return undefined;
  const limit = resources?.limits?.memory;
  return limit !== undefined && bytesOf(String(limit)) < neededMib * MIB ? String(limit) : `${neededMib}Mi`;
}

export function withMemoryRequest(container: V1Container, memory: string | undefined): V1Container {
  if (memory === undefined) return container;
  const { resources } = container;
  return { ...container, resources: { ...resources, requests: { ...resources?.requests, memory } } };
}

function streamMib(role: Role, spec: ChannelSpec): number {
  return (MIB_PER_MEGABIT * parseRateBps(spec.source.bitrate)) / 1e6 + (OVERHEAD * retainedBytes(role, spec)) / MIB;
}

/** The media that a role keeps: its recent blocks, and for players or a rewind the HLS segments too, with the one being built. */
function retainedBytes(role: Role, { source, qos, playout }: ChannelSpec): number {
  const bytesPerMs = framed(parseRateBps(source.bitrate)).bitrateBps / 8000;
  const window = retentionOf(role, parseDurationMs(qos.latency));
  const blockBytes = Math.min(window.bytes, bytesPerMs * window.ageMs);
  const hasRewind = playout.rewind !== undefined && !isRented(role);
  if (!servesPlayers(role) && !hasRewind) return blockBytes;
  const isHls = [source.url, source.backup?.url].some((url) => /\.m3u8?\b/i.test(url ?? ""));
  const segment = isHls ? USUAL_SEGMENT.origin : (playout.targetDuration ?? USUAL_SEGMENT.encoder);
  const rewindBytes = hasRewind ? REWIND_INDEX_BYTES + (keepsRewind(role) ? REWIND_CACHE_BYTES : 0) : 0;
  return (
    blockBytes + rewindBytes + Math.min(MAX_KEPT_BYTES, bytesPerMs * (KEPT_TARGETS + 1) * parseDurationMs(segment))
  );
}

/** Reads a Kubernetes quantity. It gives NaN for a bad one, which the API server will name when the pod is applied. */
function bytesOf(quantity: string): number {
  const [, digits, prefix, binary, exponent = 0] = QUANTITY.exec(quantity) ?? [];
  const power = prefix ? 1 + "KMGTPE".indexOf(prefix.toUpperCase()) : 0;
  return Number(digits) * (binary ? 1024 : 1000) ** power * 10 ** Number(exponent);
}
