/** Which run of the system this is, and when the wall clock says that it began. */

import { machineSecret } from "./sockets/machine_secret.ts";

/** This much of the boot's random id tells boots apart, and leaves the rest of it secret. */
const ID_CHARACTERS = 8;

let id: string | undefined;

/** Gives nothing where the system names no boots, as only Linux does, or where we may not ask. */
export function currentBoot(): { id: string; at: number } | undefined {
  id ??= machineSecret()?.slice(0, ID_CHARACTERS) ?? "";
  return id === "" ? undefined : { id, at: Date.now() - 1000 * Deno.osUptime() };
}
