/** A pipe, such as `<(command)`, gives its text once, and opening it again may block. A missing file may come back. */
export function canReadAgain(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return true;
  }
}
