import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { foundIn } from "../../sidecar/files/store/testing/fixtures.ts";
import { start } from "../support/dark-shop.ts";
import { generated, served, serveGenerated, sha256Of } from "../support/generated-files.ts";
import { CLI } from "../support/local-channel.ts";
import { filesManifest } from "../support/local-files.ts";
import { scrape } from "../support/metrics.ts";
import { reservePort } from "../support/ports.ts";
import { scratchFile, scratchFolder } from "../support/scratch.ts";
import { output } from "../support/tools.ts";
import { until } from "../support/until.ts";

const BYTES = 300_000;

test("a shop mends a damaged file, serves it with no WAN and when refused, and deletes it only when told", async () => {
  const origin = await serveGenerated();
  onTestFinished(origin.stop);
  const sha256 = await sha256Of(generated("film", BYTES));
  const registrar = { host: "127.0.0.1", port: await reservePort() };
  const pool = { replicas: 0, outside: { registrar } };
  const films = { files: [{ url: origin.urlOf("film", BYTES) }] };
  const file = scratchFile("shops.yaml", filesManifest(pool, { films }));
  const startCloud = () => start(["run", "-f", file, "--json"]);
  const invite = async () => JSON.parse(await output(process.execPath, [CLI, "token", "shops", "--json", "-f", file]));
  let cloud = startCloud();
  const [first, state, port] = [await invite(), scratchFolder(), await reservePort()];
  const startShop = ({ token }) =>
    start(
      ["edge", "--join", token, "--name", "leeds", "--host", "127.0.0.1", "--http-port", `${port}`, "--grpc-port", "0"],
      {
        STATE_DIRECTORY: state,
      },
    );
  let shop = startShop(first);
  const [edge, folder] = [{ http: `http://127.0.0.1:${port}` }, join(state, "files/films")];
  const explain = () => `${shop.output.slice(-3000)}\n${cloud.output.slice(-2000)}`;
  const isShown = async () => foundIn(folder).film === sha256 && (await served(edge, "films/film")) === sha256;
  await until("the file", () => existsSync(join(folder, "film")), { explain });

  writeFileSync(join(folder, "film"), "damage", { flag: "r+" });
  await until("the damage to be found", () => shop.output.includes("was damaged"), { explain });
  const received = async () =>
    (await scrape(edge.http)).sum("halocast_transfer_bytes_total", { direction: "received" }) === BYTES + 65536;
  await until("one piece again", received, { explain });
  await until("the mended file", async () => existsSync(join(folder, "film")) && isShown(), { explain });
  expect((await scrape(edge.http)).sum("halocast_files_errors_total", { reason: "damaged" })).toBe(1);

  await Promise.all([shop.stop("SIGKILL"), cloud.stop()]);
  shop = startShop(first);
  await until("the file with no WAN", isShown, { explain });

  writeFileSync(file, filesManifest({ ...pool, security: { revoked: [first.id] } }, {}));
  cloud = startCloud();
  await until("the refusal", () => shop.output.includes("only serves its files"), { explain });
  expect(await isShown()).toBe(true);

  await shop.stop();
  shop = startShop(await invite());
  await until("the space to be freed", () => readdirSync(join(state, "files/.store")).length === 0, { explain });
  expect(await served(edge, "films/film")).toBe(404);
});
