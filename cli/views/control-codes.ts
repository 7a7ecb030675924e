/** Replaces control codes with spaces. Text from a file, an origin or a cluster must not control the terminal. */
export function withoutControlCodes(text: string): string {
  return text.replace(/\p{Cc}/gu, " ");
}
