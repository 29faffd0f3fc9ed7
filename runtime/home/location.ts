/** Where the home folder is. */

import { join, resolve } from "../platform/files/folders.ts";
import { environmentVariable, OPERATING_SYSTEM } from "../platform/process.ts";

/** Gives the folder that was asked for, else `$HASHMESH_HOME`, else the platform's place for state. */
export function locateHome(chosen: string | undefined): string {
  const path = chosen || environmentVariable("HASHMESH_HOME") || join(stateFolder(), "hashmesh");

  // No shell expands the tilde in `--home=~/x`, or in a configuration file.
  return resolve(/^~(\/|$)/.test(path) ? userFolder() + path.slice(1) : path);
}

function stateFolder(): string {
  if (OPERATING_SYSTEM === "windows") {
    return environmentVariable("LOCALAPPDATA") || join(userFolder(), "AppData", "Local");
  }

  if (OPERATING_SYSTEM === "darwin") return join(userFolder(), "Library", "Application Support");
  return environmentVariable("XDG_STATE_HOME") || join(userFolder(), ".local", "state");
}

function userFolder(): string {
  const path = environmentVariable("HOME") || environmentVariable("USERPROFILE");
  if (path) return path;

  throw new Error("Cannot find a home folder: $HOME is not set. Give --home DIR, or set $HASHMESH_HOME");
}
