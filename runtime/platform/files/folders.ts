/** Folders, and the paths that lead through them. */

import { lchownSync } from "node:fs";

export { extname, join, resolve } from "node:path";

/** Makes the folder and those above it, unless they are there. */
export function makeFolder(path: string, { isPrivate = false } = {}): void {
  Deno.mkdirSync(path, { recursive: true, mode: isPrivate ? 0o700 : undefined });
}

export function namesIn(folder: string): string[] {
  return [...Deno.readDirSync(folder)].map(({ name }) => name);
}

/** Gives the path as it is if it leads nowhere. */
export function followLinks(path: string): string {
  try {
    return Deno.realPathSync(path);
  } catch {
    return path;
  }
}

/** After `sudo hashmesh revoke`, a service that could not read root's new file would serve nobody. */
export function giveToOwnerOf(folder: string, path: string): void {
  try {
    const { uid, gid } = Deno.statSync(folder);

    // The owner may have put a symbolic link there, which root must not follow.
    if (uid && Deno.lstatSync(path).uid === 0) lchownSync(path, uid, gid!);
  } catch {
    // Only root can give a file away.
  }
}
