import { type BackEndOptions, isGranted, mayUse } from "../back_ends.ts";

/** Loads a module that makes sockets through libc. Gives undefined where they cannot, or may not, be used. */
export async function loadNativeSockets<Module>(
  load: () => Promise<Module>,
  options: BackEndOptions,
): Promise<Module | undefined> {
  // Deno cannot see these sockets, so they would escape a network permission that names its hosts.
  if (!mayUse("libc", options) || Deno.build.os !== "linux" || !isGranted({ name: "net" })) return undefined;

  return await load().catch(() => undefined);
}
