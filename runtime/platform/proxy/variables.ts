/** The variables that name a proxy. They stand apart, so that a process without any loads nothing more. */

import { isGranted } from "../back_ends.ts";

/** The first that is set and can be read is used. */
export const VARIABLE_NAMES = ["HTTPS_PROXY", "ALL_PROXY", "HTTP_PROXY"];

/** The name in small letters comes first, as it does for curl. An empty value counts as none. */
export function proxyVariable(name: string): string | undefined {
  return [name.toLowerCase(), name]
    .map((variable) => isGranted({ name: "env", variable }) ? Deno.env.get(variable)?.trim() : undefined)
    .find(Boolean);
}

/** Deno follows variables that we may not read, and on other systems than Linux their settings too. */
export function isSurelyUnproxied(): boolean {
  return Deno.build.os === "linux" && isGranted({ name: "env" }) && !VARIABLE_NAMES.some(proxyVariable);
}
