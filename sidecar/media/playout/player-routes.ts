import express, { Router } from "express";
import { fileURLToPath } from "node:url";
import type { EdgeStats } from "../../player/stats.js";

const ASSETS = fileURLToPath(new URL("../../player/public/", import.meta.url));
/** hls.js plays through a blob: URL, and runs its demuxer in a worker made from one, and adds subtitles as data: URLs. */
const POLICY = "default-src 'self'; media-src 'self' blob: data:; worker-src blob:; img-src data:";

/** The player page and the figures that it shows. It loads nothing from anywhere else. */
export function playerRoutes(stats: () => EdgeStats): Router {
  const routes = Router();
  routes.get("/stats", (_request, response) => response.set("cache-control", "no-store").json(stats()));
  routes.use(
    express.static(ASSETS, { setHeaders: (response) => void response.set("content-security-policy", POLICY) }),
  );
  return routes;
}
