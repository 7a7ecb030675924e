/** Readers of the types that an MPD's attributes have. Each gives nothing for an attribute that is absent. */
import { MpdError } from "./format.ts";
import type { XmlElement } from "./xml.ts";

type Attributed = Pick<XmlElement, "name" | "attributes">;

const DURATION = /^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d*\.?\d*)S)?)?$/;
const UNITS_MS = [365 * 86_400_000, 30 * 86_400_000, 86_400_000, 3_600_000, 60_000, 1000];

/** An integer of at least `least`. Times since 1970 in a timescale of 10 MHz are too large for a number. */
export function integerOf(element: Attributed, name: string, least = 0n): bigint | undefined {
  return read(element, name, `a whole number from ${least}`, (text) =>
    /^[+-]?\d{1,20}$/.test(text) && BigInt(text) >= least ? BigInt(text) : undefined,
  );
}

export function durationMsOf(element: Attributed, name: string): number | undefined {
  return read(element, name, "a duration like PT2.5S", (text) => {
    const parts = DURATION.exec(text);
    const ms = UNITS_MS.reduce((sum, unitMs, index) => sum + unitMs * Number(parts?.[index + 1] ?? 0), 0);
    return parts && Number.isFinite(ms) ? ms : undefined;
  });
}

/** A time in milliseconds since 1970. A time without a zone is in UTC, as players take it. */
export function timeMsOf(element: Attributed, name: string): number | undefined {
  return read(element, name, "a time like 2027-03-01T09:00:00Z", (text) => {
    const [, local, zone = "Z"] = /^(\d{4}-\d\d-\d\dT\d\d:\d\d(?::[\d.]+)?)(Z|[+-]\d\d:?\d\d)?$/.exec(text) ?? [];
    const ms = Date.parse(`${local}${zone}`);
    return local && !Number.isNaN(ms) ? ms : undefined;
  });
}

function read<T>(
  element: Attributed,
  name: string,
  kind: string,
  parse: (text: string) => T | undefined,
): T | undefined {
  const text = element.attributes[name];
  if (text === undefined) return undefined;
  const value = parse(text.trim());
  if (value === undefined) throw new MpdError(`has a value of ${element.name}@${name} that is not ${kind}`);
  return value;
}
