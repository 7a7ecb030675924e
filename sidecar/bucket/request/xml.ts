import { XMLParser } from "fast-xml-parser";

const parser = new XMLParser({ parseTagValue: false, isArray: (name) => name === "Contents" });

/** Parses an answer of S3 or STS, with all values as text. Anything else gives an object with none of their fields. */
export function parseXml(body: Buffer): object {
  try {
    return parser.parse(body.toString()) as object;
  } catch {
    return {};
  }
}
