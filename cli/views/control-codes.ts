/** Text from a file, an origin or a cluster must not reach the terminal as control codes. */
export function withoutControlCodes(text: string): string {
  return text.replace(/\p{Cc}/gu, " ");
}
