import type { AudioFormat, AudioSyntax } from "../mpegts/audio-headers.ts";
import { AudioReader } from "../mpegts/audio-reader.ts";
import { Multiplex } from "../mpegts/multiplex.ts";
import { isNalCodec } from "../mpegts/nal.ts";
import { elapsedMs, PACKET_BYTES, packetsOf, pidOf } from "../mpegts/packet.ts";
import type { Programme } from "../mpegts/programme.ts";
import { soundsOf } from "../mpegts/sounds.ts";
import { VideoReader } from "../mpegts/video-reader.ts";
import { pictureFindings, type Findings, type PictureFindings } from "./findings.ts";

/** The stream types of Apple's SAMPLE-AES, which leaves all headers in the clear. */
const ENCRYPTED_H264 = 0xdb;
const ENCRYPTED_SOUNDS: Record<number, AudioSyntax> = { 0xcf: "adts", 0xc1: "dolby", 0xc2: "dolby" };

/** Looks into an MPEG-TS segment. Of several sounds, it finds the one that players choose. */
export function probeTransportStream(segment: Uint8Array, init: Uint8Array = new Uint8Array()): Findings {
  const packets = packetsOf(segment);
  const multiplex = new Multiplex(undefined);
  for (const packet of [...packetsOf(init), ...packets]) if (multiplex.push(packet)) break;
  const programme = multiplex.lead;
  if (!programme) return {};
  const format = soundIn(packets, programme);
  return { picture: pictureIn(packets, programme), sound: format && { codec: format.name, channels: format.channels } };
}

function pictureIn(packets: readonly Buffer[], { video, streams }: Programme): PictureFindings | undefined {
  const pid = video?.pid ?? streams.find(({ type }) => type === ENCRYPTED_H264)?.pid;
  if (pid === undefined) return undefined;
  const reader = new VideoReader();
  let firstFramePackets = 0;
  for (const [index, packet] of packets.entries()) {
    if (pidOf(packet) !== pid) continue;
    reader.push(packet);
    if (reader.frames.length < 2) firstFramePackets = index + 1;
  }
  const frames = reader.take();
  const stepsMs = frames.slice(1).map(({ dts }, index) => elapsedMs(frames[index]?.dts ?? dts, dts));
  const codec = video?.codec ?? "h264";
  if (!isNalCodec(codec)) return { stepsMs, isIndependent: false };
  return pictureFindings({
    codec,
    entry: codec === "h264" ? "avc1" : "hvc1",
    sets: [],
    frames: frames.map(({ chunks }) => chunks),
    stepsMs,
    firstFrameEnd: firstFramePackets * PACKET_BYTES,
  });
}

function soundIn(packets: readonly Buffer[], programme: Programme): AudioFormat | undefined {
  const encrypted = programme.streams.map(({ pid, type }) => ({ pid, syntax: ENCRYPTED_SOUNDS[type] }));
  const sound = soundsOf(programme).find(({ pid }) => pid === programme.audio?.pid);
  const { pid, syntax } = sound ?? encrypted.find((one) => one.syntax) ?? {};
  if (!syntax) return undefined;
  const reader = new AudioReader(syntax);
  for (const packet of packets) {
    const [frame] = pidOf(packet) === pid ? reader.push(packet) : [];
    if (frame) return frame.format;
  }
  return reader.flush()[0]?.format;
}
