/** The indexes of the items that are equal to an earlier one. It takes linear time, since a list may be over its limit. */
export function repeatsIn(items: readonly unknown[]): number[] {
  const seen = new Set<unknown>();
  return items.flatMap((item, index) => (seen.size === seen.add(item).size ? [index] : []));
}
