export async function scrape(http) {
  return parseMetrics(await (await fetch(`${http}/metrics`)).text());
}

/** `sum` adds up the series that have the given labels, and throws if there is none. */
export function parseMetrics(text) {
  const series = [...text.matchAll(/^(\w+)\{(.*)\} (\S+)$/gm)].map(([, name, labels, value]) => ({
    name,
    labels: Object.fromEntries([...labels.matchAll(/(\w+)="(.*?)"/g)].map((pair) => pair.slice(1))),
    value: Number(value),
  }));
  const sum = (name, labels = {}) => {
    const wanted = Object.entries(labels);
    const found = series.filter(
      (one) => one.name === name && wanted.every(([key, value]) => one.labels[key] === value),
    );
    if (found.length === 0) throw new Error(`There is no ${name} ${JSON.stringify(labels)}`);
    return found.reduce((total, { value }) => total + value, 0);
  };
  return { text, series, sum };
}
