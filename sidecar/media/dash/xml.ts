import { XMLParser } from "fast-xml-parser";
import { decodeText } from "../../../common/base/text.ts";
import { MpdError } from "./format.ts";

const MAX_DEPTH = 32;
const MAX_ELEMENTS = 50_000;
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };
const NAME = /^[\p{L}_][\p{L}\p{N}_.:-]*$/u;

export interface XmlElement {
  readonly name: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly children: readonly (XmlElement | string)[];
}

/** A node as the parser gives it: one key is the node's name, and ":@" has its attributes. */
type Parsed = Record<string, unknown>;

const parser = new XMLParser({
  preserveOrder: true,
  ignoreAttributes: false,
  attributeNamePrefix: "",
  ignorePiTags: true,
  parseTagValue: false,
  trimValues: false,
  processEntities: false,
  cdataPropName: "#cdata",
  maxNestedTags: MAX_DEPTH,
});

/** Parses an MPD's XML. If the MPD element has a namespace prefix, that prefix is taken off every element's name. */
export function readXml(bytes: Uint8Array): XmlElement {
  const text = decodeText(bytes, "windows-1252").trim();
  const [, prefix] = /<((?:[\w.-]{1,64}:)?)MPD[\s>]/.exec(text) ?? [];
  if (prefix === undefined)
    throw new MpdError(text ? "has no MPD element. It may be a sign-in or error page" : "is empty");
  if (/<!(DOCTYPE|ENTITY)/.test(text)) throw new MpdError("has a DOCTYPE, which DASH does not allow");
  if (!text.includes(`</${prefix}MPD`)) throw new MpdError("ends before its closing tag");
  if (text.split(/<[^/]/, MAX_ELEMENTS + 2).length > MAX_ELEMENTS + 1)
    throw new MpdError(`has more than ${MAX_ELEMENTS} elements. Shorten the origin's time-shift buffer`);
  let nodes: Parsed[];
  try {
    nodes = parser.parse(text) as Parsed[];
  } catch {
    throw new MpdError(`is not well-formed XML, or is nested more than ${MAX_DEPTH} deep`);
  }
  const root = childNamed({ name: "", attributes: {}, children: converted(nodes, prefix) }, "MPD");
  if (!root) throw new MpdError("has its MPD element inside another element");
  return root;
}

export function elementsIn({ children }: XmlElement): XmlElement[] {
  return children.filter((child) => typeof child !== "string");
}

export function childrenNamed(parent: XmlElement, name: string): XmlElement[] {
  return elementsIn(parent).filter((child) => child.name === name);
}

export function childNamed(parent: XmlElement, name: string): XmlElement | undefined {
  return childrenNamed(parent, name)[0];
}

export function textOf({ children }: XmlElement): string {
  return children
    .filter((child) => typeof child === "string")
    .join("")
    .trim();
}

function converted(nodes: readonly Parsed[], prefix: string): XmlElement["children"] {
  return nodes.flatMap(({ ":@": written = {}, ...node }): XmlElement["children"] => {
    const [[name, content] = ["", []]] = Object.entries(node);
    if (name === "#text") return String(content).trim() === "" ? [] : [unescaped(String(content))];
    if (name === "#cdata") return (content as { "#text": string }[]).map((part) => part["#text"]);
    const pairs = Object.entries(written as Record<string, string>);
    if (![name, ...pairs.map(([key]) => key)].every((one) => NAME.test(one)))
      throw new MpdError("is not well-formed XML");
    const attributes = Object.fromEntries(pairs.map(([key, value]) => [key, unescaped(value)]));
    const children = converted(content as Parsed[], prefix);
    return [{ name: name.startsWith(prefix) ? name.slice(prefix.length) : name, attributes, children }];
  });
}

/** Replaces XML's own entities. A bare ampersand stays, since origins often leave one in a URL. */
function unescaped(text: string): string {
  return text.replace(/&(?:#(x[\da-fA-F]{1,6}|\d{1,7})|(amp|lt|gt|quot|apos));/g, (whole, code?: string, name = "") => {
    const point = Number(`0${code}`);
    return ENTITIES[name as string] ?? (point <= 0x10ffff ? String.fromCodePoint(point) : whole);
  });
}
