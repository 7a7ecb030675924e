import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { CLI, manifest } from "../e2e/support/local-channel.ts";
import { scratchFile } from "../e2e/support/scratch.ts";
import { attempt } from "../e2e/support/tools.ts";
import { timeMs } from "./options.ts";
import { report } from "./report.ts";
import { reportCsv } from "./report/csv.ts";
import { reportPage } from "./report/page.ts";
import { samplesIn } from "./report/period.ts";
import { START_MS, townHall } from "./report/testing/town-hall.ts";

const HOUR_MS = 3_600_000;
/** A history in format 1, which must stay readable: two viewers in Leeds for ten seconds. */
const FORMAT_1 =
  "H4sIAAAAAAAAA71Ru27DMAz8F84cTDvOQ2P3TulmeDAkJjXqmI7oFCgM/3tBBQgCxBmyRAIO1FE63UkT/HLUVnpwhKDNaehYwVUTHKKcPhUcbbNiu6N1ZgNhlHuSruTAzQ+4HMF3cgkff6NpUGp50VHBTTBI0HQJHyOrpu2RzxdO/QLBhx7cakbQNp2vKuiYgwLmWCUxyg13BqXBxji6LQuDtXG4MixTSZgtTDKVuq7n2lx4iYHDl5jPZlwIyIP476t7q/Zt73nhcR7jvzMLQsfhyPGpu1e/Yp7/AfdlV6sfAgAA";

const wordsOf = (html) => html.replace(/<style>.*?<\/style>|<svg.*?<\/svg>|<.*?>/gs, " ").replace(/\s+/g, " ");

test("the page gives the audience, the stalls, the bytes saved and the cost, in all and by site", () => {
  const page = reportPage("tv", townHall());
  expect(page).not.toMatch(/NaN|undefined|Infinity|<script/);
  for (const words of [
    "Most viewers at once about 2,800 Hours watched 2,637 Mean start time 1.1 s Time stalled 0.38%",
    "WAN bytes saved 2.78 TB Cost 15.00",
    "leeds 1,200 1,130 91.2% 1.1 s 6,000 0.89% 1.39 TB",
    "Pages that showed a picture 2,800 Half of them within 1 s 95% of them within 3 s",
    "360p 3.8% 720p 96.2%",
    "The CDN, estimated 2.40",
  ])
    expect(wordsOf(page)).toContain(words);
});

test("a site's name stays text in the page and in a spreadsheet", () => {
  const samples = townHall({ '=cmd|"<img src=x>",': 20, "-a1": 10 }).slice(10, 11);
  expect(reportPage("<b>", samples)).not.toMatch(/<img|<b>:/);
  const [header, all, ...sites] = reportCsv(samples).trimEnd().split("\r\n");
  expect(sites.map((row) => row.slice(42).replace(/,\d.*/, ""))).toEqual([`"'=cmd|""<img src=x>"","`, "'-a1"]);
  expect(Object.fromEntries(header.split(",").map((name, index) => [name, all.split(",")[index]]))).toMatchObject({
    from: "2027-03-01T09:10:00Z",
    site: "(all)",
    mean_viewers: "30",
    wan_saved_bytes: String(28 * 22.5e6),
    cost: "0.25",
  });
});

test("a report covers the last event before its end, up to a day of it, unless it is given a start", () => {
  const hoursOf = (starts, period) => {
    const chosen = samplesIn(
      starts.flatMap((hour) => townHall({}, START_MS + hour * HOUR_MS)),
      period,
    );
    return [chosen[0].fromMs, chosen.at(-1).toMs].map((ms) => (ms - START_MS) / HOUR_MS);
  };
  expect(hoursOf([0, 3, 4.25], {})).toEqual([3, 5.25]);
  expect(hoursOf([0, 3], { to: START_MS + 2 * HOUR_MS })).toEqual([0, 1]);
  expect(hoursOf([0, 3], { from: START_MS + HOUR_MS / 2 })).toEqual([0.5, 4]);
  expect(hoursOf([...Array(30).keys()], {})).toEqual([6, 30]);
});

test("a time is a date, a time with or without its zone, or a duration", () => {
  expect(["2027-03-01T10:00+01:00", "2027-03-01 09:00", "2027-03-01"].map(timeMs)).toEqual([
    START_MS,
    new Date(2027, 2, 1, 9).getTime(),
    new Date(2027, 2, 1).getTime(),
  ]);
  expect((Date.now() - timeMs("2d")) / HOUR_MS).toBeCloseTo(48, 1);
  for (const text of ["", "9", "yesterday", "2027-02-30", "2027-13-01", "2027-03-01T25:00"])
    expect(() => timeMs(text), text).toThrow("Write a time");
});

test("a mistake is told with its remedy", async () => {
  const file = scratchFile("channel.yaml", manifest({ source: { url: "sample:" } }));
  await expect(report(undefined, {})).rejects.toThrow("name a channel");
  await expect(report("other", { file })).rejects.toThrow(/name one of the channels in .*: test/);
  await expect(report(undefined, { file })).rejects.toThrow("no viewer of test has been recorded");
  await expect(report("test", { file, from: 2, to: 1 })).rejects.toThrow("--from must be before --to");
});

test("a cluster's channel is reported from its ConfigMap, in the first stored format", async () => {
  const objects = {
    "/apis/halocast.io/v1alpha1/namespaces/live/streamchannels/tv": { metadata: { name: "tv", namespace: "live" } },
    "/api/v1/namespaces/live/configmaps/tv-history": {
      metadata: { labels: { "halocast.io/history-of": "tv" } },
      binaryData: { "history.json.gz": FORMAT_1 },
    },
  };
  const server = createServer(({ url }, response) => response.end(JSON.stringify(objects[url.replace(/\?.*/, "")])));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const cluster = { server: `http://127.0.0.1:${server.address().port}`, "insecure-skip-tls-verify": true };
  const contexts = [{ name: "a", context: { cluster: "a", user: "a", namespace: "live" } }];
  const kubeconfig = scratchFile(
    "config",
    stringify({ "current-context": "a", contexts, clusters: [{ name: "a", cluster }] }),
  );
  const { stdout, stderr } = await attempt(process.execPath, [
    CLI,
    "report",
    "tv",
    "--csv",
    "--kubeconfig",
    kubeconfig,
  ]);
  expect(stderr).toBe("The report covers tv from 2027-03-01T09:00:00Z to 2027-03-01T09:00:10Z.\n");
  expect(stdout.split("\r\n")[2]).toBe(
    "2027-03-01T09:00:00Z,2027-03-01T09:00:10Z,leeds,2,2,12,5,3,2,0.75,19,1,0.4,0,0,0,0,19,0,0,0,9000,1000,8000,700,600,,,,,,",
  );
  await expect(report("tv", { kubeconfig, from: START_MS + HOUR_MS })).rejects.toThrow(
    "nobody watched tv in that time. Its latest event is --from 2027-03-01T09:00:00Z",
  );
});
