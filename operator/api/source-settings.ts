import { z } from "zod";
import { rules } from "./cel.ts";
import { rate, secretName, sourceUrl } from "./fields.ts";
import { URL_RULES } from "./url-rules.ts";

const HOST = /^([A-Za-z0-9]([-.A-Za-z0-9]*[A-Za-z0-9])?|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?$/;

/** The fields that the first input and the backup each have. */
export const inputFields = {
  url: sourceUrl().describe(
    "Where the stream comes from: udp://, rtp://, srt://, rtmp(s)://, rtsp(s)://, http(s):// (MPEG-TS, HLS, DASH or MP4), file: or sample:.",
  ),
  secretName: secretName()
    .optional()
    .describe(
      "A Secret with any of url, headers, username, password, ca.crt, passphrase, streamKey, tls.crt and tls.key. Only the source reads it.",
    ),
  trustedHosts: z
    .array(z.string().max(260).regex(HOST, "must be a host, with no scheme or path. Write it like cdn.example."))
    .min(1)
    .max(16)
    .optional()
    .describe("Other hosts of an HTTP origin that get its credentials, and that may have private addresses."),
};

export const backup = z
  .strictObject(inputFields)
  .meta(rules(...URL_RULES))
  .optional()
  .describe("A second input. It is read all the time, and is used while the first is silent.");

export const renditions = z
  .strictObject({
    heights: z
      .array(z.int().min(1).max(16_384))
      .min(1)
      .max(32)
      .optional()
      .describe("Takes only the variants with these picture heights, as in [720, 360]."),
    maxBandwidth: rate("10k", "100G", "Takes only the variants that declare no more than this bandwidth.").optional(),
    languages: z
      .array(
        z
          .string()
          .max(35)
          .regex(/^[A-Za-z]{2,8}(-[A-Za-z0-9]{1,8})*$/, "must be a language tag. Write it like en or pt-BR."),
      )
      .min(1)
      .max(32)
      .optional()
      .describe("Takes only the audio and subtitles in these languages. A group with none of them keeps its default."),
  })
  .optional()
  .describe(
    "Which renditions of a multivariant HLS playlist or an MPD to take; by default all. Every edge gets all that are taken.",
  );

export const programme = z
  .int()
  .min(1)
  .max(65_535)
  .optional()
  .describe("The number of the programme in a multiplex that edges serve as HLS. By default the first with video.");

export const dropOtherProgrammes = z
  .boolean()
  .optional()
  .describe(
    "Carries only `programme` through the swarm, also for /live.ts. By default every edge gets the whole multiplex, unchanged.",
  );

export const NAMES_KEPT_PROGRAMME = {
  rule: "!has(self.dropOtherProgrammes) || !self.dropOtherProgrammes || has(self.programme)",
  message: "needs the number of the programme to keep. Set source.programme.",
  fieldPath: ".dropOtherProgrammes",
};
