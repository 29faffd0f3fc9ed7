let latest: Deno.NetworkInterfaceInfo[] = [];

/** This host's interfaces. Never throws, because timers ask: if they cannot be listed, the last list stands. */
export function networkInterfaces(): Deno.NetworkInterfaceInfo[] {
  try {
    latest = Deno.networkInterfaces();
  } catch {
    // Asking takes a descriptor, and strangers' connections may hold them all.
  }

  return latest;
}
