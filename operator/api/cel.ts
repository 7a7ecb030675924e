/** A CEL rule. It lets the API server refuse, at apply time, what the zod check beside it refuses. */
export interface Rule {
  readonly rule: string;
  readonly message: string;
  /** The field to blame, relative to the field that has the rule. */
  readonly fieldPath?: string;
}

/** The metadata that carries rules from a schema into the CRD. */
export function rules(...list: Rule[]): { "x-kubernetes-validations": Rule[] } {
  return { "x-kubernetes-validations": list };
}

/** CEL that tests text against a pattern, which must keep to what JavaScript and RE2 have in common. */
export function matches(text: string, pattern: RegExp): string {
  return `${text}.matches(r'${pattern.ignoreCase ? "(?i)" : ""}${pattern.source}')`;
}
