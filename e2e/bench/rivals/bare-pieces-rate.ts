import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Credentials } from "../../../common/identity/testing/credentials.ts";
import { PIECE_BYTES } from "../../../common/model/file-limits.ts";
import { LEAN } from "../../support/file-lab.ts";
import { cpuSeconds, scoped, scratchFolder } from "../usage.ts";
import { serve } from "./bare-stream.js";
import { forkRival } from "./fork.ts";

/** As a source of 400 Mbit/s sends them. */
const BATCH = { pieces: 15, ms: 20 };

/** The bytes that bare-pieces.js stores for a CPU-second, after it has been warmed up. */
export function barePiecesRate(warmUpBytes, bytes) {
  return scoped(async (defer) => {
    const { ca, key, cert } = (await (await Credentials.create()).identity("relay", "edge")).tlsOptions;
    const tls = { ca, key, cert };
    const { port, send, stop } = await serve(tls);
    defer(stop);
    const path = join(scratchFolder(defer), "pieces");
    const child = forkRival("bare-pieces.js", defer, { env: { ...process.env, ...LEAN } });
    const signal = AbortSignal.timeout(240_000);
    child.send({ port, tls, path });
    const piece = randomBytes(PIECE_BYTES);
    const sendUpTo = async (total) => {
      // The receiver is asked seldom, since each answer costs it CPU.
      for (;;) {
        for (let batch = 0; batch < 25; batch++, await sleep(BATCH.ms))
          for (let count = 0; count < BATCH.pieces; count++) send(piece);
        child.send({});
        const [stored] = await once(child, "message", { signal });
        if (stored >= total) return { stored, cpu: cpuSeconds(child.pid) };
      }
    };
    const before = await sendUpTo(warmUpBytes);
    const after = await sendUpTo(before.stored + bytes);
    return (after.stored - before.stored) / (after.cpu - before.cpu);
  });
}
