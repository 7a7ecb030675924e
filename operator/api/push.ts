import { z } from "zod";
import { zoneName } from "./fields.ts";
import { IPV4, IPV6, PORT } from "./url-rules.ts";

const TTL = "(?:25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9][0-9]?)";
const OPTION = `(?:ttl=${TTL}|localaddr=(?:${IPV4}|${IPV6})|pkt_size=1316)`;
const URL_PATTERN = new RegExp(
  String.raw`^(?:udp|rtp)://@?(?:${IPV4}|\[${IPV6}\]):${PORT}(?:[?]${OPTION}(?:&${OPTION})*)?$`,
);

export const push = z
  .array(
    z.strictObject({
      url: z
        .string()
        .max(200)
        .regex(
          URL_PATTERN,
          "must be udp:// or rtp://, an IP address and a port, and perhaps ttl and localaddr. Write it like udp://239.1.1.1:5000?ttl=4",
        )
        .describe(
          "A udp:// or rtp:// address or group. For a group, ttl is 1 unless given, and localaddr picks the interface.",
        ),
      zone: zoneName().optional().describe("If given, only edges in this zone send."),
      senders: z
        .enum(["OnePerZone", "EveryEdge"])
        .default("OnePerZone")
        .describe("Which edges send. With OnePerZone, a node that has no zone counts as a zone."),
    }),
  )
  .max(64)
  .optional()
  .describe("UDP or RTP destinations to which edges push the transport stream, as for set-top boxes.");
