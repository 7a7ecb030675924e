import { createDecipheriv } from "node:crypto";
import { attributesOf, lineOf } from "../hls/tags.ts";
import { SYNC_BYTE } from "../mpegts/packet.ts";
import type { Findings } from "../probe/findings.ts";
import { probeFragmentedMp4 } from "../probe/fragmented-mp4.ts";
import { probePackedAudio } from "../probe/packed-audio.ts";
import { probeTransportStream } from "../probe/transport-stream.ts";
import type { Segment } from "./segment.ts";

const AES_BLOCK_BYTES = 16;

/** What has been found in each finished segment, and in the first part of each open one. */
const found = new WeakMap<object, Findings>();

/** Looks into a segment, or into its first part while it is open. Each is read once, and only when somebody asks. */
export function findingsOf(segment: Segment): Findings {
  const read = segment.isOpen ? segment.parts[0] : segment;
  if (!read) return {};
  const findings = found.get(read) ?? probe(segment, segment.bytes ?? Buffer.concat(segment.parts[0]?.chunks ?? []));
  found.set(read, findings);
  return findings;
}

/** How many of a finished segment's first bytes hold its first frame, if that is a keyframe in the clear. */
export function keyframeBytesOf(segment: Segment): number | undefined {
  return segment.bytes && segment.lines.keys.length === 0 ? findingsOf(segment).picture?.keyframeBytes : undefined;
}

function probe(segment: Segment, stored: Buffer): Findings {
  const { keys, map, mapKeys } = segment.lines;
  const storedInit = attachedTo(segment, map);
  const [bytes, init] = [decrypted(segment, stored, keys), storedInit && decrypted(segment, storedInit, mapKeys)];
  if ((init ?? bytes)[0] === SYNC_BYTE) return probeTransportStream(bytes, init);
  return init ? probeFragmentedMp4(bytes, init) : probePackedAudio(bytes);
}

/** The file that a tag's URI names. */
function attachedTo({ attachments }: Segment, tag: string): Buffer | undefined {
  return attachments.get(attributesOf(lineOf(tag)).get("URI")?.replace("segments/", "") ?? "");
}

/** Decrypts a file that is encrypted whole. The source has written out the IV of each key that it fetched. */
function decrypted(segment: Segment, bytes: Buffer, keyTags: readonly string[]): Buffer {
  for (const tag of keyTags) {
    const attributes = attributesOf(lineOf(tag));
    const key = attributes.get("METHOD") === "AES-128" ? attachedTo(segment, tag) : undefined;
    const iv = Buffer.from((attributes.get("IV") ?? "").slice(2).padStart(2 * AES_BLOCK_BYTES, "0"), "hex");
    if (key?.length === AES_BLOCK_BYTES && iv.length === AES_BLOCK_BYTES)
      return createDecipheriv("aes-128-cbc", key, iv).setAutoPadding(false).update(bytes);
  }
  return bytes;
}
