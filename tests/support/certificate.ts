/** A throwaway certificate, made by the command that the manual gives. Needs the package openssl. */

import { mustRun } from "./process.ts";

export async function makeCertificate(prefix: string, names = "IP:127.0.0.1") {
  const [cert, key] = [`${prefix}.cert.pem`, `${prefix}.key.pem`];

  await mustRun([
    ..."openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=hashmesh".split(" "),
    ...["-addext", `subjectAltName=${names}`, "-addext", "basicConstraints=CA:FALSE", "-keyout", key, "-out", cert],
  ]);

  return { cert, key };
}
