/** The wait before the next try. It starts at `first` and doubles with each earlier retry, up to `longest`. */
export function backOff(first: number, retries: number, longest: number = Number.POSITIVE_INFINITY): number {
  return Math.min(first * 2 ** retries, longest);
}
