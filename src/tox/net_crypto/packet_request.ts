/**
 * The list in a "packet request packet". Each byte from 1 to 255 steps that far and names a missing packet;
 * a zero steps 255 and names none. Every packet that is stepped over has arrived.
 */

const LONGEST_STEP = 255;

/** `missing` rises, starting at or after `expected`. Lists as many as fit in `limit` bytes. */
export function encodeRequest(expected: number, missing: Iterable<number>, limit: number): Uint8Array {
  const bytes: number[] = [];
  let previous = expected - 1;

  for (const number of missing) {
    const zeros = Math.floor((number - previous - 1) / LONGEST_STEP);
    if (bytes.length + zeros >= limit) break;

    for (let count = 0; count < zeros; count++) bytes.push(0);
    bytes.push(number - previous - zeros * LONGEST_STEP);
    previous = number;
  }

  return Uint8Array.from(bytes);
}

/** Reports on each packet from `expected`, until the list ends or `end` is reached. */
export function decodeRequest(
  list: Uint8Array,
  range: { expected: number; end: number },
  report: (number: number, hasArrived: boolean) => void,
): void {
  let number = range.expected;

  for (const step of list) {
    const last = number + (step || LONGEST_STEP) - 1;

    for (; number <= last; number++) {
      if (number >= range.end) return;
      report(number, number < last || step === 0);
    }
  }
}
