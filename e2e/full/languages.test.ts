import { expect, onTestFinished, test } from "vitest";
import { openPage } from "../support/browser.ts";
import { cached } from "../support/cache.ts";
import { OUTPUT, send } from "../support/encoder.ts";
import { udpChannel } from "../support/fixtures.ts";
import { need, output } from "../support/tools.ts";
import { until } from "../support/until.ts";

const TONES_HZ = { eng: 440, fra: 1760 };
const CLIP = [
  "-v error -f lavfi -i testsrc2=s=320x180:r=30",
  ...Object.values(TONES_HZ).map((hertz) => `-f lavfi -i sine=r=48000:f=${hertz}`),
  "-map 0 -map 1 -map 2 -t 120 -c:v libx264 -preset veryfast -g 60 -sc_threshold 0 -c:a aac -f matroska",
  ...Object.keys(TONES_HZ).map((language, index) => `-metadata:s:a:${index} language=${language}`),
].join(" ");

/** Runs in the page. Plays with hls.js, and lets the test ask which tone is the loudest. */
function play() {
  const video = document.body.appendChild(document.createElement("video"));
  const [hls, audio] = [new window.Hls(), new AudioContext()];
  const analyser = audio.createMediaElementSource(video).connect(audio.createAnalyser());
  const failures = [];
  hls.on("hlsError", (_event, { fatal, details }) => (fatal || /Pars|Append/.test(details)) && failures.push(details));
  hls.loadSource("/multivariant.m3u8");
  hls.attachMedia(video);
  void video.play();
  const loudestHz = () => {
    const levels = new Uint8Array(analyser.frequencyBinCount);
    analyser.getByteFrequencyData(levels);
    return (levels.indexOf(Math.max(...levels)) * audio.sampleRate) / analyser.fftSize;
  };
  Object.assign(window, { hls, failures, loudestHz });
}

test("hls.js plays a transport stream's two languages from fMP4, and changes from one to the other", async (context) => {
  need(context, "ffmpeg", "chromium");
  const clip = await cached(`${OUTPUT}clip-languages.mkv`, (path) => output("ffmpeg", [...CLIP.split(" "), path]));
  const { port, edges } = await udpChannel({ edge: { replicas: 1 } });
  const { page, playsOn } = await openPage(`${edges[0].http}/healthz`);
  const sender = send(clip, "-map", "0", "-f", "mpegts", `udp://127.0.0.1:${port}?pkt_size=1316`);
  onTestFinished(() => sender.stop());
  await page.addScriptTag({ url: "/hls.min.js" });
  await page.evaluate(play);
  const hears = (hertz) =>
    until(`a tone of ${hertz} Hz`, async () => Math.abs((await page.evaluate("loudestHz()")) - hertz) < 100);

  await playsOn(120);
  await hears(TONES_HZ.eng);
  expect(await page.evaluate("hls.audioTracks.map(({ lang }) => lang)")).toEqual(["en", "fr"]);
  await page.evaluate("hls.audioTrack = 1");
  await hears(TONES_HZ.fra);
  await playsOn(120);
  console.log(
    await page.evaluate(
      "[hls.latency, document.querySelector('video').buffered.length, hls.inFlightFragments.main.state]",
    ),
  );
  expect(await page.evaluate("failures")).toEqual([]);
});
