/** A socket of Deno's holds its port until its pending read has ended, which is a moment after `close` returns. */

const closing = new Set<Promise<unknown>>();

/** `ended` resolves when the socket has let go of its port. */
export function noteClosing(ended: Promise<unknown>): void {
  closing.add(ended);
  ended.then(() => closing.delete(ended));
}

/** Resolves once the port of every socket that was closed can be bound again. */
export async function whenPortsAreFree(): Promise<void> {
  await Promise.all(closing);
}
