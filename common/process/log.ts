import { pino, type Logger } from "pino";

/** A log of JSON lines on standard error. Every line carries the fields of `base`. */
export function newLog(base: Record<string, string>): Logger {
  return pino({ base }, pino.destination({ dest: 2, sync: true }));
}
