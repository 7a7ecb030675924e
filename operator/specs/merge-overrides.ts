type Fields = Record<string, unknown>;

/** The lists whose items are merged, and the field that tells the items apart. Any other list is replaced. */
const MERGE_KEYS = new Map([
  ["containers", "name"],
  ["env", "name"],
  ["imagePullSecrets", "name"],
  ["ports", "containerPort"],
  ["volumeMounts", "mountPath"],
  ["volumes", "name"],
]);

/** The fields that are replaced whole. Each takes one of several forms, so a mixture of two would be invalid. */
const INDIVISIBLE = new Set(["livenessProbe", "readinessProbe", "preStop", "seccompProfile", "env"]);

/** Merges a user's fields over the operator's, as a strategic merge patch would for the fields that those have. */
export function mergeOverrides<Base extends object>(base: Base, top: object | undefined): Base {
  const merged = new Map<string, unknown>(Object.entries(base));
  for (const [field, value] of Object.entries(top ?? {})) {
    if (value !== null && value !== undefined) merged.set(field, mergedValue(field, merged.get(field), value));
  }
  return Object.fromEntries(merged) as Base;
}

function mergedValue(field: string, ours: unknown, theirs: unknown): unknown {
  const key = MERGE_KEYS.get(field);
  if (key && isList(ours) && isList(theirs)) {
    const counterpart = (list: Fields[], item: Fields): Fields | undefined =>
      list.find((one) => one[key] === item[key]);
    return [
      ...ours.map((item) => mergedValue(field, item, counterpart(theirs, item) ?? item)),
      ...theirs.filter((item) => !counterpart(ours, item)),
    ];
  }
  return isFields(ours) && isFields(theirs) && !INDIVISIBLE.has(field) ? mergeOverrides(ours, theirs) : theirs;
}

function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isList(value: unknown): value is Fields[] {
  return Array.isArray(value) && value.every(isFields);
}
