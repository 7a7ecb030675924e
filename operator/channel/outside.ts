import { z } from "zod";
import { outsideService, type OutsideServiceSettings } from "./service-settings.ts";

const HOST = /^(?:[A-Za-z0-9](?:[-.A-Za-z0-9]*[A-Za-z0-9])?|[0-9A-Fa-f.]*:[0-9A-Fa-f.]*:[0-9A-Fa-f:.]*)$/;
/** It leaves room for the ports of the angels and helpers. */
const HIGHEST_PORT = 65_000;

export interface Entrance {
  host: string;
  port: number;
  service?: OutsideServiceSettings | undefined;
}

function entrance(service: string, usualPort: number, whose: string): z.ZodType<Entrance> {
  return z.strictObject({
    host: z
      .string()
      .max(253)
      .regex(HOST, "must be a name or an IP address, without a port. Write it like tv.example.com.")
      .describe(`The name or IP address that leads from outside to the Service ${service}.`),
    port: z
      .int()
      .min(1)
      .max(HIGHEST_PORT)
      .default(usualPort)
      .describe(`${whose} With the type NodePort, it is the node port too.`),
    service: outsideService,
  });
}

export const outside = z
  .strictObject({
    registrar: entrance("NAME-registrar", 7400, "The source's port there.").describe("Where outside edges join."),
    cloud: entrance("NAME-cloud", 7401, "The store's port there. Angels and helpers have the ports after it.").describe(
      "Where they reach the store, the angels and the helpers.",
    ),
  })
  .optional()
  .describe("If given, machines outside the cluster may join as edges, by invitation.");
