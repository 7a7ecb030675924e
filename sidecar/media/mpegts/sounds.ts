import type { AudioSyntax } from "./audio-headers.ts";
import { audioFormatOf, descriptorsIn } from "./codecs.ts";
import { ENTRY_BYTES, type Programme } from "./programme.ts";

/** The ISO 639 language descriptor, and its audio type for a commentary for viewers who cannot see the picture. */
const LANGUAGE = { tag: 0x0a, describesPicture: 3 };

/** A sound of a programme whose frames can be read. */
export interface Sound {
  readonly pid: number;
  readonly syntax: AudioSyntax;
  /** The language in three letters of ISO 639-2, if the PMT names one. */
  readonly language: string | undefined;
  readonly describesPicture: boolean;
}

/** The programme's sounds in AAC, AC-3, E-AC-3 or MPEG audio, in the order of its PMT. */
export function soundsOf({ streams }: Programme): Sound[] {
  return streams.flatMap(({ pid, type, entry }) => {
    const descriptors = entry.subarray(ENTRY_BYTES);
    const syntax = audioFormatOf(type, descriptors)?.syntax;
    if (!syntax) return [];
    const named = descriptorsIn(descriptors).find(({ tag }) => tag === LANGUAGE.tag)?.data;
    const language = /^[a-z]{3}/i.exec(named?.toString("latin1") ?? "")?.[0];
    return [{ pid, syntax, language, describesPicture: named?.[3] === LANGUAGE.describesPicture }];
  });
}
