/** Starts each stream that the video element is given: with sound if the browser allows that, and otherwise muted. */
export class Autoplay {
  /** The browser, not the viewer, has turned the sound off. */
  isMutedByBrowser = false;
  /** The browser plays nothing until the viewer asks. */
  isBlocked = false;
  isPausedByViewer = false;
  readonly #video: HTMLVideoElement;

  constructor(video: HTMLVideoElement) {
    this.#video = video;
    video.addEventListener("loadedmetadata", () => void (this.isPausedByViewer || this.play()));
    video.addEventListener("play", () => (this.isPausedByViewer = this.isBlocked = false));
    // A browser also pauses at the end of the stream, and on an error.
    video.addEventListener(
      "pause",
      () => (this.isPausedByViewer = video.readyState > 0 && !video.ended && !video.error),
    );
    video.addEventListener("volumechange", () => (this.isMutedByBrowser &&= video.muted));
  }

  async play(): Promise<void> {
    this.isPausedByViewer = false;
    if (await this.#isAllowed()) return;
    if (!this.#video.muted) this.#video.muted = this.isMutedByBrowser = true;
    this.isBlocked = !(await this.#isAllowed());
  }

  /** Any other failure, such as a restart of the player meanwhile, is no refusal. */
  #isAllowed(): Promise<boolean> {
    return this.#video.play().then(
      () => true,
      ({ name }: Error) => name !== "NotAllowedError",
    );
  }
}
