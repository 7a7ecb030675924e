import { PlainView } from "./plain.ts";
import type { RunEvent } from "./view.ts";

/** Prints one JSON object a line on standard output. Messages for a person still go to standard error. */
export class JsonView extends PlainView {
  override show(event: RunEvent): void {
    console.log(JSON.stringify(event));
  }

  override refuse(problems: readonly string[]): void {
    super.refuse(problems);
    if (problems.length > 0) console.log(JSON.stringify({ event: "refused", problems }));
  }
}
