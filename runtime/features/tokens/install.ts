/** `--token` and `--token-issuer`: showing a signed token to peers, and admitting those who show one. */

import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";

export async function install(endpoint: SystemEndpoint): Promise<void> {
  const { tokenFile, tokenIssuer, tokenAudience, tokenClaims } = endpoint.options;

  if (tokenIssuer !== undefined) await (await import("./admit.ts")).admitByToken(endpoint, tokenIssuer);
  else if (tokenAudience !== undefined) throw new TypeError("Cannot use a token audience without a token issuer");
  else if (tokenClaims?.length) throw new TypeError("Cannot use a token claim without a token issuer");

  if (tokenFile !== undefined) await (await import("./show.ts")).showToken(endpoint, tokenFile);
}
