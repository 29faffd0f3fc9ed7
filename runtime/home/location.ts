/** Where the home folder is. */

import { join, resolve } from "node:path";

/** The folder that was asked for, else `$HASHMESH_HOME`, else the platform's place for state. */
export function locateHome(chosen: string | undefined): string {
  const path = chosen || Deno.env.get("HASHMESH_HOME") || join(stateFolder(), "hashmesh");

  // No shell expands the tilde in `--home=~/x`, or in a configuration file.
  return resolve(/^~(\/|$)/.test(path) ? userFolder() + path.slice(1) : path);
}

function stateFolder(): string {
  if (Deno.build.os === "windows") return Deno.env.get("LOCALAPPDATA") || join(userFolder(), "AppData", "Local");
  if (Deno.build.os === "darwin") return join(userFolder(), "Library", "Application Support");
  return Deno.env.get("XDG_STATE_HOME") || join(userFolder(), ".local", "state");
}

function userFolder(): string {
  const path = Deno.env.get("HOME") || Deno.env.get("USERPROFILE");
  if (path) return path;

  throw new Error("Cannot find a home folder: $HOME is not set. Give --home DIR, or set $HASHMESH_HOME");
}
