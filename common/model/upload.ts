import { parseRateBps } from "../base/units.ts";

/** The word that stands in place of an edge's upload, and asks for the upload to be measured. */
export const AUTO = "auto";
/** Where a measured upload begins, and the most and the least that it becomes. */
export const AUTO_UPLOAD_BPS = { first: 1e6, most: 100e6, least: 100e3 };

/** An edge's upload as a flag gives it: in bit/s, or to be measured. */
export type Upload = number | typeof AUTO;

/** The upload with which an edge begins, for a field that holds a rate or `auto`. */
export function firstUploadBps(written: string | number): number {
  return written === AUTO ? AUTO_UPLOAD_BPS.first : parseRateBps(written);
}

/** A flag's upload, in the fields of an invitation or an application. */
export function uploadFields(upload: Upload | undefined): { uploadBps?: number | undefined; isUploadAuto?: boolean } {
  return upload === AUTO ? { isUploadAuto: true } : { uploadBps: upload };
}
