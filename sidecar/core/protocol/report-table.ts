import { SetMap } from "../../../common/base/set-map.ts";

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
 * Invariant: both indices hold the same reports.
 */
export class ReportTable<Report extends FaultReport<unknown>> {
  readonly #bySubject = new SetMap<Report["subject"], Filed<Report>>();
  readonly #byReporter = new SetMap<Report["reporter"], Filed<Report>>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get subjects(): Report["subject"][] {
    return this.#bySubject.keys;
  }

  get reporters(): Report["reporter"][] {
    return this.#byReporter.keys;
  }

  about(subject: Report["subject"]): Filed<Report>[] {
    return [...this.#bySubject.get(subject)];
  }

  by(reporter: Report["reporter"]): Filed<Report>[] {
    return [...this.#byReporter.get(reporter)];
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
    this.#bySubject.add(subject, filed);
    this.#byReporter.add(reporter, filed);
    this.#size++;
    return filed;
  }

  delete(reports: readonly Filed<Report>[]): void {
    for (const report of reports)
      if (this.#bySubject.delete(report.subject, report) && this.#byReporter.delete(report.reporter, report))
        this.#size--;
  }

  /** Deletes the reports that were last made before this time, and any that `isVoid` picks. */
  expire(beforeMs: number, isVoid?: (report: Report) => boolean): void {
    for (const subject of this.subjects)
      this.delete(this.about(subject).filter((report) => report.atMs < beforeMs || isVoid?.(report)));
  }
}
