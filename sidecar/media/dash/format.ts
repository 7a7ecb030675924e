/** What the source and the edges share of DASH. An edge loads only this file of the folder, and so no XML parser. */
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { DashOutline } from "../../../proto/generated/halocast/v1/dash.ts";
import { decodeText } from "../../../common/base/text.ts";
import { InputError } from "../../../common/source-url/input-error.ts";

export const MAX_MPD_BYTES = 2 * 2 ** 20;
/** The limits of an outline, as it travels and when it is inflated. With a ladder and a payload it fits one message. */
const MAX_OUTLINE_BYTES = { deflated: 64 * 1024, inflated: 2 ** 20 };

/** A fault in an origin's MPD. `fault` completes the sentence "the MPD …". */
export class MpdError extends InputError {
  constructor(fault: string) {
    super(`the MPD ${fault}.`);
  }
}

/** Whether some opening bytes are those of an MPD. A long comment may hide the root, so any XML but a page counts. */
export function isMpd(opening: Uint8Array): boolean {
  const text = decodeText(opening).trimStart();
  if (!text.startsWith("<") || /<(!doctype )?html/i.test(text)) return false;
  return /<([\w.-]+:)?MPD[\s>]/.test(text) || text.includes("<!--");
}

export function packOutline(outline: DashOutline): Buffer {
  const encoded = DashOutline.encode(outline).finish();
  const packed = deflateRawSync(encoded);
  if (encoded.length <= MAX_OUTLINE_BYTES.inflated && packed.length <= MAX_OUTLINE_BYTES.deflated) return packed;
  const limits = `${MAX_OUTLINE_BYTES.inflated / 1024} KiB, or ${MAX_OUTLINE_BYTES.deflated / 1024} KiB compressed`;
  throw new MpdError(`has more than ${limits}, of events and descriptors in its current periods`);
}

export function unpackOutline(packed: Uint8Array): DashOutline {
  return DashOutline.decode(inflateRawSync(packed, { maxOutputLength: MAX_OUTLINE_BYTES.inflated }));
}

/** Escapes text for XML, and leaves out the control characters that XML cannot hold. */
export function escapeXml(text: string): string {
  const escapes: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };
  return text.replace(/[&<>"]|[^\P{Cc}\t\n]|[\uFFFE\uFFFF]/gu, (character) => escapes[character] ?? "");
}

/** Writes attributes as they stand in a tag, each after a space. */
export function renderAttributes(attributes: Readonly<Record<string, string | number | undefined>>): string {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return given.map(([name, value]) => ` ${name}="${escapeXml(String(value))}"`).join("");
}
