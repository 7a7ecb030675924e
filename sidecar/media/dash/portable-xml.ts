import { escapeXml, renderAttributes } from "./format.ts";
import { textOf, type XmlElement } from "./xml.ts";

/** Elements about the origin's own addresses, clock and latency. An edge writes its own, or has no use for them. */
const NOT_REPEATED =
  /^(BaseURL|Segment(Base|List|Template)|UTCTiming|ProducerReferenceTime|Resync|ServiceDescription|ContentSteering|RequestParam|Subset|Preselection|SubRepresentation)$/;
/** The schemes that have a player reload the origin's MPD or add to its URLs, or that name a period by the origin's id. */
const ORIGIN_SCHEME = /^urn:mpeg:dash:(event:2012|urlparam|mpd-chaining|fallback|period[-_]con)/;
/** The elements that lose an unsafe attribute and stay. Without them a player would think that the media is in the clear. */
const ESSENTIAL = ["ContentProtection", "EssentialProperty"];

/** Writes parts of an origin's MPD as an edge may repeat them: with no address or credential of the origin. */
export class PortableXml {
  readonly #withheld: readonly string[];

  /** `withheld` is the text that must not reach a viewer. */
  constructor(withheld: readonly string[]) {
    this.#withheld = withheld.flatMap((text) => [text, encodeURIComponent(text)]).map((text) => text.toLowerCase());
  }

  readonly isSafe = (text: string): boolean => {
    const lower = text.toLowerCase();
    return !this.#withheld.some((withheld) => lower.includes(withheld));
  };

  /** An element's attributes, but for those that are unsafe or that `except` matches. */
  attributes({ attributes }: Pick<XmlElement, "attributes">, except = /^$/): string {
    const kept = Object.entries(attributes).filter(
      ([name, value]) =>
        !except.test(name) && !/^xlink:|^xmlns$/.test(name) && (name.startsWith("xmlns:") || this.isSafe(value)),
    );
    return renderAttributes(Object.fromEntries(kept));
  }

  nodes(nodes: XmlElement["children"]): string {
    return nodes.map((node) => (typeof node === "string" ? this.#text(node) : this.#element(node))).join("");
  }

  /** Whether an element may be repeated at all. */
  repeats(element: XmlElement): boolean {
    const { name, attributes } = element;
    if (NOT_REPEATED.test(name) || ORIGIN_SCHEME.test(attributes.schemeIdUri ?? "")) return false;
    return ESSENTIAL.includes(name) || [...Object.values(attributes), textOf(element)].every(this.isSafe);
  }

  #text(text: string): string {
    return this.isSafe(text) ? escapeXml(text) : "";
  }

  #element(element: XmlElement): string {
    if (!this.repeats(element)) return "";
    const { name, attributes, children } = element;
    const { xmlns } = attributes;
    const start = `<${name}${renderAttributes({ xmlns })}${this.attributes(element)}`;
    return children.length > 0 ? `${start}>${this.nodes(children)}</${name}>` : `${start}/>`;
  }
}
