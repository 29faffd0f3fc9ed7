/** Which run of the system this is, and when the wall clock says that it began. */

import { attempt } from "./attempt.ts";
import { isGranted } from "./back_ends.ts";

/** Deno opens /proc only to a program that has every permission. */
const PERMISSIONS = ["read", "write", "net", "env", "run", "sys", "ffi"] as const;

/** This much of the boot's random id tells boots apart, and leaves the rest of it secret. */
const ID_CHARACTERS = 8;

let id: string | undefined;

/** Gives nothing where the system names no boots, as only Linux does, or where we may not ask. */
export function currentBoot(): { id: string; at: number } | undefined {
  id ??= machineSecret()?.slice(0, ID_CHARACTERS) ?? "";
  return id === "" ? undefined : { id, at: Date.now() - 1000 * Deno.osUptime() };
}

/** Processes that share one loopback get the same text: Linux's random id of this boot, and the network namespace. */
export function machineSecret(): string | undefined {
  if (Deno.build.os !== "linux" || !PERMISSIONS.every((name) => isGranted({ name }))) return undefined;

  const boot = attempt(() => Deno.readTextFileSync("/proc/sys/kernel/random/boot_id").trim());
  return boot && attempt(() => `${boot} ${Deno.readLinkSync("/proc/self/ns/net")}`);
}
