/** Puts a home's settings under the options that were given. Most homes have none, and then nothing more is loaded. */

import { locateHome } from "../../runtime/home/location.ts";
import { join } from "../../runtime/platform/files/folders.ts";
import type { CommonValues } from "../common_options.ts";
import { isFile } from "../peer_text.ts";

export const SETTINGS_FILE = "config.json";

/** Throws an error that names the file and the key if the settings are faulty. */
export async function settingsFor({ home, noConfig }: CommonValues): Promise<CommonValues> {
  const path = noConfig ? undefined : settingsPathOf(home);
  if (path === undefined || !isFile(path)) return {};

  return await (await import("./file.ts")).readSettings(path);
}

/** What was given replaces a setting whole, even if that is a list. */
export function withSettings(given: CommonValues, settings: CommonValues, serves = false): CommonValues {
  return { ...serves ? settings : forDialling(settings), ...given };
}

/** A command that only dials must not take the ports of one that serves beside it, nor claim its address. */
export function forDialling(options: CommonValues): CommonValues {
  const { advertise: _advertise, metrics: _metrics, listen, ...rest } = options;
  return listen ? { ...rest, listen: listen.map((url) => url.trim().replace(/:\d+\/?$/, ":0")) } : rest;
}

function settingsPathOf(home: string | undefined): string | undefined {
  try {
    return join(locateHome(home), SETTINGS_FILE);
  } catch {
    // A command that needs the home will say why there is none.
    return undefined;
  }
}
