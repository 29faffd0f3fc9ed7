/** Gives undefined if the action throws. It is for calls where the cause of a failure changes nothing. */
export function attempt<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Reads one of the system's tables, which is empty where it is missing or closed to us. */
export function readSystemTable(path: string): string {
  return attempt(() => Deno.readTextFileSync(path)) ?? "";
}
