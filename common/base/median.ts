/** The median of the samples, ignoring any that is absent, NaN, negative or infinite, since peers may report those. */
export function median(samples: readonly (number | undefined)[]): number | undefined {
  const known = samples.filter((sample): sample is number => sample !== undefined && sample >= 0 && sample < Infinity);
  return known.sort((a, b) => a - b)[known.length >> 1];
}
