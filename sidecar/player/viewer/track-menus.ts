import type HlsClass from "hls.js";
import type { Level } from "hls.js";
import { element } from "../element.ts";

const OFF = "Off";
const AUTOMATIC = "Automatic";

/** One list of choices. The viewer's choice is kept by its name, so that it outlasts a restart of the player. */
class Menu {
  readonly #select: HTMLSelectElement;
  /** What the viewer chose. Until then, the stream's own default holds. */
  wanted: string | undefined;

  constructor(selector: string) {
    const select = (this.#select = element(selector));
    select.addEventListener("change", () => (this.wanted = select.value));
  }

  get hasChoice(): boolean {
    return this.#select.length > 1;
  }

  /** Lists the choices, and has `choose` make the viewer's if another is in force. */
  update(labels: readonly string[], current: number, choose: (index: number) => void): void {
    const select = this.#select;
    const names = labels.map((label, index) => (labels.indexOf(label) === index ? label : `${label} (${index + 1})`));
    if (names.join("\n") !== [...select.options].map(({ value }) => value).join("\n"))
      select.replaceChildren(...names.map((name) => new Option(name, name)));
    const wanted = names.indexOf(this.wanted ?? "");
    if (wanted >= 0 && wanted !== current) choose(wanted);
    const shown = wanted >= 0 ? wanted : current;
    if (select.selectedIndex !== shown) select.selectedIndex = shown;
    (select.closest("label") as HTMLElement).hidden = !this.hasChoice;
  }
}

/** The menus of captions, languages and quality. */
export class TrackMenus {
  readonly #video: HTMLVideoElement;
  readonly #captions = new Menu("#caption-list");
  readonly #language = new Menu("#language-list");
  readonly #quality = new Menu("#quality-list");
  /** The captions that were on last. */
  #lastCaptions: string | undefined;

  constructor(video: HTMLVideoElement) {
    this.#video = video;
  }

  get hasCaptions(): boolean {
    return this.#captions.hasChoice;
  }

  get hasChoices(): boolean {
    return this.hasCaptions || this.#language.hasChoice || this.#quality.hasChoice;
  }

  get showsCaptions(): boolean {
    return this.#textTracks().some(({ mode }) => mode === "showing");
  }

  /** Turns the captions off, or on: those that were on last, or else those in the browser's language. */
  toggleCaptions(): void {
    const tracks = this.#textTracks();
    const usual = tracks.find(({ language }) => language.slice(0, 2) === navigator.language.slice(0, 2)) ?? tracks[0];
    if (usual) this.#captions.wanted = this.showsCaptions ? OFF : (this.#lastCaptions ?? nameOfCaptions(usual));
  }

  /** Lists what the stream has, and applies the viewer's choices. Must be called often while hls.js plays. */
  update(hls: HlsClass): void {
    const tracks = this.#textTracks();
    const showing = tracks.findIndex(({ mode }) => mode === "showing");
    if (tracks[showing]) this.#lastCaptions = nameOfCaptions(tracks[showing]);
    // hls.js follows the modes of the text tracks, and loads the subtitles that are showing.
    this.#captions.update([OFF, ...tracks.map(nameOfCaptions)], showing + 1, (chosen) =>
      tracks.forEach((track, index) => (track.mode = index === chosen - 1 ? "showing" : "disabled")),
    );

    const languages = hls.audioTracks.map(({ name, lang }) => name || (lang ?? "Sound"));
    this.#language.update(languages, hls.audioTrack, (chosen) => (hls.audioTrack = chosen));

    const { levels } = hls;
    const best = levels.length > 1 ? [...levels].reverse() : [];
    const current = hls.autoLevelEnabled ? 0 : levels.length - hls.manualLevel;
    this.#quality.update([AUTOMATIC, ...best.map((level) => nameOfLevel(level, levels))], current, (chosen) => {
      hls.nextLevel = chosen === 0 ? -1 : levels.length - chosen;
    });
  }

  #textTracks(): TextTrack[] {
    return [...this.#video.textTracks].filter(({ kind }) => kind === "subtitles" || kind === "captions");
  }
}

function nameOfCaptions({ label, language }: TextTrack): string {
  return label || language || "Captions";
}

/** Names a rendition by its height, and by its rate too if the height does not tell it from the others. */
function nameOfLevel({ height, bitrate }: Level, all: readonly Level[]): string {
  const rate = `${(bitrate / 1e6).toFixed(1)} Mbit/s`;
  if (height === 0) return rate;
  return all.filter((level) => level.height === height).length > 1 ? `${height}p, ${rate}` : `${height}p`;
}
