import { test } from "vitest";
import { encode, runChannel } from "../support/fixtures.ts";
import { reservePort } from "../support/ports.ts";
import { expectToSurviveStall, READY_BACKUP } from "../support/source-stall.ts";
import { need } from "../support/tools.ts";

test("a stall of the source loses no input over UDP, puts no backup on the air, and is no surge", async (context) => {
  need(context, "ffmpeg");
  const port = await reservePort();
  await encode({ port });
  const source = { url: `udp://127.0.0.1:${port}`, bitrate: "1M", upload: "6M", backup: READY_BACKUP };
  await expectToSurviveStall(runChannel({ source, scaling: { period: "1s" } }));
});
