/** Quotes a user's value for a message, cut short and with control characters escaped. */
export function quote(value: unknown): string {
  const text = typeof value === "number" ? `"${value}"` : (JSON.stringify(value) ?? "nothing");
  return text.length > 60 ? `${text.slice(0, 57)}...` : text;
}

/** A field's path as a message shows it. A key that is not a plain name is quoted. */
export function fieldName(path: readonly PropertyKey[]): string {
  return path.map((key) => (/^[\w/.-]{1,80}$/.test(String(key)) ? String(key) : quote(key))).join(".");
}
