/** What one peer has said of another. A table's owner adds the details that its rules need. */
export interface FaultReport<Subject = string, Reporter = Subject> {
  readonly subject: Subject;
  readonly reporter: Reporter;
  readonly kind?: string | number;
  /** When the report was last made. */
  readonly atMs: number;
}

/** A report in a table, with the time at which it was first made. */
export type Filed<Report> = Report & { readonly sinceMs: number };

/**
 * Holds the latest report for each subject, reporter and kind, until the table's owner expires or deletes it.
 * Every list is in the order in which the reports were first made.
 *
 * Invariant: both indices hold the same reports, and neither has an empty set.
 */
export class ReportTable<Report extends FaultReport<unknown>> {
  readonly #bySubject = new Map<Report["subject"], Set<Filed<Report>>>();
  readonly #byReporter = new Map<Report["reporter"], Set<Filed<Report>>>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get subjects(): Report["subject"][] {
    return [...this.#bySubject.keys()];
  }

  get reporters(): Report["reporter"][] {
    return [...this.#byReporter.keys()];
  }

  about(subject: Report["subject"]): Filed<Report>[] {
    return [...(this.#bySubject.get(subject) ?? [])];
  }

  by(reporter: Report["reporter"]): Filed<Report>[] {
    return [...(this.#byReporter.get(reporter) ?? [])];
  }

  get(subject: Report["subject"], reporter: Report["reporter"], kind?: Report["kind"]): Filed<Report> | undefined {
    return this.by(reporter).find((report) => report.subject === subject && report.kind === kind);
  }

  /** Adds a report, or renews the same one, which keeps its `sinceMs`. */
  put(report: Report): Filed<Report> {
    const { subject, reporter, kind, atMs } = report;
    const known = this.get(subject, reporter, kind);
    if (known) return Object.assign(known, report);
    const filed = { ...report, sinceMs: atMs };
    this.#bySubject.set(subject, (this.#bySubject.get(subject) ?? new Set<Filed<Report>>()).add(filed));
    this.#byReporter.set(reporter, (this.#byReporter.get(reporter) ?? new Set<Filed<Report>>()).add(filed));
    this.#size++;
    return filed;
  }

  delete(reports: readonly Filed<Report>[]): void {
    for (const report of reports) {
      const [about, by] = [this.#bySubject.get(report.subject), this.#byReporter.get(report.reporter)];
      if (about?.delete(report) && by?.delete(report)) this.#size--;
      if (about?.size === 0) this.#bySubject.delete(report.subject);
      if (by?.size === 0) this.#byReporter.delete(report.reporter);
    }
  }

  /** Deletes the reports that were last made before this time, and any that `isVoid` picks. */
  expire(beforeMs: number, isVoid?: (report: Report) => boolean): void {
    for (const reports of this.#bySubject.values())
      this.delete([...reports].filter((report) => report.atMs < beforeMs || isVoid?.(report)));
  }
}
