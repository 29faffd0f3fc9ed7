import { isGranted } from "../back_ends.ts";

/** Deno opens /proc only to a program that has every permission. */
const PERMISSIONS = ["read", "write", "net", "env", "run", "sys", "ffi"] as const;

/** Processes that share one loopback get the same text: Linux's random id of this boot, and the network namespace. */
export function machineSecret(): string | undefined {
  if (Deno.build.os !== "linux" || !PERMISSIONS.every((name) => isGranted({ name }))) return undefined;

  try {
    const boot = Deno.readTextFileSync("/proc/sys/kernel/random/boot_id").trim();
    return `${boot} ${Deno.readLinkSync("/proc/self/ns/net")}`;
  } catch {
    return undefined;
  }
}
