/** After a stall of the input or a pause of the process, only this much is made up in a burst. */
export const CATCH_UP_MS = 500;
/** Input is never played faster than this, whatever its timestamps or durations claim. */
export const MAX_BITRATE_BPS = 250e6;
