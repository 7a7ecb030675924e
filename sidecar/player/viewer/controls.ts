import { element, setText } from "../element.ts";
import type { Autoplay } from "./autoplay.ts";
import { clock } from "./notices.ts";
import type { Mode, Playback } from "./playback.ts";
import { TrackMenus } from "./track-menus.ts";

/** The controls fade when the viewer has done nothing for this long. */
const IDLE_MS = 3000;
const SEEK_SECONDS = 10;
const VOLUME_STEP = 0.1;

export interface ControlParts {
  readonly video: HTMLVideoElement;
  readonly autoplay: Autoplay;
  readonly playback: Playback;
  /** Is called when the viewer is about to make the picture jump. */
  readonly onJump: () => void;
}

/** What the event allows at this moment. */
export interface Offered {
  readonly canRewind: boolean;
  readonly isLive: boolean;
}

/** The buttons, sliders and keys of the viewer's page. */
export class Controls {
  readonly #parts: ControlParts;
  readonly #menus: TrackMenus;
  readonly #volume = element<HTMLInputElement>("#volume");
  readonly #position = element<HTMLInputElement>("#position");
  #offered: Offered = { canRewind: false, isLive: false };
  #activeAtMs = performance.now();
  #isDragging = false;
  #isMenuOpen = false;

  constructor(parts: ControlParts) {
    this.#parts = parts;
    const { video } = parts;
    this.#menus = new TrackMenus(video);
    const clicks: Record<string, () => void> = {
      "#play": () => this.#togglePlay(),
      "#begin": () => this.#togglePlay(),
      "#mute": () => this.#toggleSound(),
      "#unmute": () => this.#toggleSound(),
      "#restart": () => this.#watch("rewound"),
      "#replay": () => this.#watch("rewound"),
      "#to-live": () => this.#watch("live"),
      "#captions": () => this.#menus.toggleCaptions(),
      "#settings": () => (this.#isMenuOpen = !this.#isMenuOpen),
      "#fullscreen": () => toggleFullScreen(video),
      video: () => (this.#isMenuOpen = false),
    };
    for (const [selector, action] of Object.entries(clicks)) element(selector).addEventListener("click", action);
    video.addEventListener("dblclick", () => toggleFullScreen(video));
    this.#volume.addEventListener("input", () => this.#setVolume(this.#volume.valueAsNumber));
    this.#position.addEventListener("input", () => (this.#isDragging = true));
    this.#position.addEventListener("change", () => {
      this.#isDragging = false;
      this.#seek(this.#position.valueAsNumber);
    });
    document.addEventListener("keydown", (event) => this.#onKey(event));
    for (const type of ["pointermove", "click", "keydown", "change", "focusin"])
      document.addEventListener(type, () => {
        this.#activeAtMs = performance.now();
        this.update(this.#offered);
      });
  }

  /** Shows the player's state. Must be called often. */
  update(offered: Offered): void {
    this.#offered = offered;
    const { video, autoplay, playback } = this.#parts;
    const { mode, hls } = playback;
    const focused = document.activeElement;
    if (hls) this.#menus.update(hls);
    if (mode === undefined) this.#activeAtMs = performance.now();
    const isPaused = autoplay.isPausedByViewer || autoplay.isBlocked;
    const isSilent = video.muted || video.volume === 0;
    const isIdle = !isPaused && !this.#isMenuOpen && performance.now() - this.#activeAtMs > IDLE_MS;
    // A browser that plays HLS itself has its own controls for the tracks, which a page cannot list.
    video.controls = playback.isNative && mode !== undefined;
    Object.assign(document.body.dataset, { mode: mode ?? "stopped", idle: isIdle, native: playback.isNative });

    setButton("#play", isPaused ? "Play" : "Pause", isPaused ? "play" : "pause");
    setButton("#mute", isSilent ? "Unmute" : "Mute", isSilent ? "muted" : "sound");
    if (document.fullscreenElement) setButton("#fullscreen", "Exit full screen", "shrink");
    else setButton("#fullscreen", "Full screen", "grow");
    element("#captions").setAttribute("aria-pressed", String(this.#menus.showsCaptions));
    element("#settings").setAttribute("aria-expanded", String(this.#isMenuOpen));
    this.#volume.valueAsNumber = video.muted ? 0 : video.volume;
    this.#volume.setAttribute("aria-valuetext", `${Math.round(100 * this.#volume.valueAsNumber)}%`);
    const shown: Record<string, boolean> = {
      "#controls": mode !== undefined,
      "#begin": mode !== undefined && autoplay.isBlocked,
      "#unmute": mode !== undefined && autoplay.isMutedByBrowser && !autoplay.isBlocked,
      "#live": mode === "live",
      "#restart": mode === "live" && offered.canRewind,
      "#replay": mode === undefined && offered.canRewind,
      "#to-live": mode === "rewound" && offered.isLive,
      "#timeline": mode === "rewound",
      "#captions": this.#menus.hasCaptions,
      "#settings": this.#menus.hasChoices,
      "#menu": this.#isMenuOpen && this.#menus.hasChoices,
      "#fullscreen": document.fullscreenEnabled || "webkitEnterFullscreen" in video,
    };
    for (const [selector, isShown] of Object.entries(shown)) element(selector).hidden = !isShown;
    if (mode === "rewound") this.#showPosition();
    // A keyboard would otherwise lose its place when the button that it pressed goes away.
    if (focused?.closest("[hidden]")) element(mode ? "#play" : "#notice").focus();
  }

  #showPosition(): void {
    const { startSeconds = 0, endSeconds = 0 } = this.#parts.playback.timeline ?? {};
    const position = this.#position;
    Object.assign(position, { min: Math.floor(startSeconds), max: Math.floor(endSeconds) });
    if (!this.#isDragging) position.valueAsNumber = this.#parts.video.currentTime;
    const [played, whole] = [clock(position.valueAsNumber - startSeconds), clock(endSeconds - startSeconds)];
    setText(element("#time"), `${played} / ${whole}`);
    // A screen reader reads out each change of a slider that has the focus.
    if (document.activeElement !== position || performance.now() - this.#activeAtMs < 100)
      position.setAttribute("aria-valuetext", `${played} of ${whole}`);
  }

  #onKey(event: KeyboardEvent): void {
    const { video, playback } = this.#parts;
    const key = event.key.toLowerCase();
    const target = event.target as HTMLElement;
    if (key === "escape" && this.#isMenuOpen) {
      this.#isMenuOpen = false;
      return element("#settings").focus();
    }
    const isTargetsKey =
      target.matches("select") ||
      (target.matches("button") && key === " ") ||
      (target === this.#volume && /^(arrow|home|end)/.test(key)) ||
      (target === this.#position && /^(arrow(up|down)|home|end)/.test(key));
    if (isTargetsKey || event.ctrlKey || event.metaKey || event.altKey) return;
    // An event that has paused or ended can still be watched from the beginning.
    if (!playback.mode && !(key === "home" && this.#offered.canRewind)) return;
    const actions: Record<string, () => void> = {
      " ": () => this.#togglePlay(),
      k: () => this.#togglePlay(),
      m: () => this.#toggleSound(),
      c: () => this.#menus.toggleCaptions(),
      f: () => toggleFullScreen(video),
      arrowup: () => this.#setVolume(this.#volume.valueAsNumber + VOLUME_STEP),
      arrowdown: () => this.#setVolume(this.#volume.valueAsNumber - VOLUME_STEP),
      arrowleft: () => this.#seek(video.currentTime - SEEK_SECONDS),
      arrowright: () => this.#seek(video.currentTime + SEEK_SECONDS),
      home: () => this.#offered.canRewind && this.#watch("rewound"),
      end: () => this.#offered.isLive && playback.mode === "rewound" && this.#watch("live"),
    };
    if (!Object.hasOwn(actions, key)) return;
    event.preventDefault();
    actions[key]?.();
  }

  #togglePlay(): void {
    const { video, autoplay, playback } = this.#parts;
    if (!video.paused) return video.pause();
    if (autoplay.isBlocked && autoplay.isMutedByBrowser) video.muted = false;
    playback.catchUp();
    void autoplay.play();
  }

  #toggleSound(): void {
    const { video } = this.#parts;
    if (video.volume === 0) this.#setVolume(1);
    else video.muted = !video.muted;
  }

  #setVolume(volume: number): void {
    Object.assign(this.#parts.video, { volume: Math.min(1, Math.max(0, volume)), muted: false });
  }

  #seek(seconds: number): void {
    if (this.#parts.playback.mode !== "rewound") return;
    this.#parts.onJump();
    this.#parts.playback.seek(seconds);
  }

  #watch(mode: Mode): void {
    this.#parts.onJump();
    this.#parts.autoplay.isPausedByViewer = false;
    void this.#parts.playback.start(mode);
  }
}

function setButton(selector: string, name: string, icon: string): void {
  const button = element(selector);
  if (button.title === name) return;
  button.title = name;
  button.setAttribute("aria-label", name);
  button.querySelector("use")?.setAttribute("href", `#icon-${icon}`);
}

/** An iPhone lets only a video element fill the screen, and then draws its own controls. */
function toggleFullScreen(video: HTMLVideoElement & { webkitEnterFullscreen?: () => void }): void {
  if (!document.fullscreenEnabled) return video.webkitEnterFullscreen?.();
  const changing = document.fullscreenElement ? document.exitFullscreen() : document.body.requestFullscreen();
  changing.catch(() => undefined);
}
