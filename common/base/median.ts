/** Of the samples that a measure could give: not NaN, negative or infinite. */
export function median(samples: readonly (number | undefined)[]): number | undefined {
  const known = samples.filter((sample): sample is number => sample !== undefined && sample >= 0 && sample < Infinity);
  return known.sort((a, b) => a - b)[known.length >> 1];
}
