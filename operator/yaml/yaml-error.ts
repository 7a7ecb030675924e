import type { ErrorCode } from "yaml";

/** Why a text cannot be read as YAML, and where. */
export class YamlError extends Error {
  /**
   * The rule of YAML that the text breaks, or `LIMIT` for valid YAML that is past one of our limits. Only the message
   * of a `LIMIT` has a remedy, and is sure to quote nothing from the text.
   */
  readonly code: ErrorCode | "LIMIT";
  /** The place of the error, in characters from the start of the text. */
  readonly offset: number;

  constructor(code: YamlError["code"], offset: number, message: string) {
    super(message);
    this.code = code;
    this.offset = offset;
  }
}
