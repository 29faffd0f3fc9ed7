/** The `jwt` handshake message ("Identity (JWT)"), as its holder makes it. */

import { jwsToLob } from "../wire/jose.ts";
import { cleanPasted } from "../wire/uri.ts";
import { type Credential, MAX_CREDENTIAL_BYTES } from "./handshake.ts";

/** The handshake message that shows a token, given in compact serialization. */
export function tokenCredential(token: string): Credential {
  const body = jwsToLob(cleanPasted(token));
  if (body.length > MAX_CREDENTIAL_BYTES) {
    throw new RangeError(
      `Cannot send the token: it packs to ${body.length} bytes, at most ${MAX_CREDENTIAL_BYTES} fit`,
    );
  }

  return { head: { type: "jwt" }, body };
}
