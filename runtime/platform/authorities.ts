/** The certificate authorities that are trusted beside Deno's own: the system's, and those of `--tls-ca`. */

import { attempt } from "./attempt.ts";
import { readPem } from "./files/user_file.ts";

let ofSystem: string[] | undefined;

/** The certificates in the file of `--tls-ca`, if one is given. */
export function readAuthorities(file: string | undefined): string[] {
  if (file === undefined) return [];

  const pem = readPem(file, "CERTIFICATE");
  if (pem === "") throw new SyntaxError(`Cannot read ${file}: it holds no certificate in PEM form`);
  return [pem];
}

/** What to give Deno as `caCerts`. The system's store is read at the first call, which most processes never make. */
export function withSystemAuthorities(given: string[] = []): string[] {
  // A system may have no store, as in a small container. Deno's own authorities are left.
  ofSystem ??= attempt(readSystemStore) ?? [];
  return [...ofSystem, ...given];
}

/** What to add to the message of a failed connection, if its cause is an authority that is not trusted. */
export function authorityRemedy(cause: string): string {
  return cause.includes("UnknownIssuer") ? "To trust its issuer, give --tls-ca FILE" : "";
}

function readSystemStore(): string[] {
  // Asking first spares a program without this permission the prompt.
  if (Deno.permissions.querySync({ name: "sys", kind: "ca" }).state !== "granted") return [];

  const all = process.getBuiltinModule("node:tls").getCACertificates("system");
  return areUsable(all) ? all : all.filter((pem) => areUsable([pem]));
}

/** Deno refuses a whole list for one certificate that it cannot parse. */
function areUsable(caCerts: string[]): boolean {
  try {
    Deno.createHttpClient({ caCerts }).close();
    return true;
  } catch {
    return false;
  }
}
