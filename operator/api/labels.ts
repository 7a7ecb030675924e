import { z } from "zod";
import { matches, rules } from "./cel.ts";

export const DNS_LABEL = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;
export const LABEL_VALUE = /^([A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?)?$/;
const LABEL_KEY = /^([a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?\/)?[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/;
/** Matches the label keys by which the operator finds its objects and selects its pods. */
const RESERVED_KEY = /^(halocast[.]io\/|app[.]kubernetes[.]io\/managed-by$)/;
const MAX_ENTRIES = 64;

export const BAD_KEY = "is not a label name. Write it like topology.kubernetes.io/zone.";
const RESERVED = "is the operator's own. Use a name outside halocast.io/, other than app.kubernetes.io/managed-by.";

type TextMap = z.ZodType<Record<string, string>, Record<string, string>>;

const labelValue = z
  .string()
  .regex(LABEL_VALUE, "is not a label value. Use up to 63 letters, digits, dashes, dots or underscores.");

function textMap(value: z.ZodString, allowReserved: boolean): TextMap {
  const wellFormed = { rule: `self.all(key, ${matches("key", LABEL_KEY)})`, message: `a key ${BAD_KEY}` };
  const unreserved = { rule: `self.all(key, !${matches("key", RESERVED_KEY)})`, message: `a key ${RESERVED}` };
  return z
    .record(z.string().regex(LABEL_KEY), value)
    .superRefine((map, context) => {
      const keys = Object.keys(map);
      if (keys.length > MAX_ENTRIES) context.addIssue(`has too many entries. Use at most ${MAX_ENTRIES}.`);
      for (const key of allowReserved ? [] : keys.filter((one) => RESERVED_KEY.test(one)))
        context.addIssue({ code: "custom", path: [key], message: RESERVED });
    })
    .meta({ maxProperties: MAX_ENTRIES, ...rules(wellFormed, ...(allowReserved ? [] : [unreserved])) });
}

export const selector = (): TextMap => textMap(labelValue, true);
export const labels = (): TextMap => textMap(labelValue, false);
export const annotations = (): TextMap => textMap(z.string(), false);
