/** Admission by a signed token in a `jwt` handshake ("Identity (JWT)"), so that a fleet need not invite each member. */

import type { Clock } from "../clock.ts";
import type { Credential } from "../e3x/handshake.ts";
import { readHashname } from "../wire/hashname.ts";
import { decodeJws, type Jws, jwsToLob } from "../wire/jose.ts";
import type { Json } from "../wire/lob.ts";
import { cleanPasted } from "../wire/uri.ts";
import type { AdmissionRule } from "./admission.ts";
import { ALL_SERVICES } from "./trust.ts";

/** An issuer whose clock runs a little ahead makes tokens that are not yet valid here. */
const NOT_BEFORE_LEEWAY_MS = 60_000;

/** With the rest of a 3a handshake message and its cloak, this fills an Ethernet frame. */
const MAX_TOKEN_BYTES = 1300;

export interface TokenPolicy {
  /** Whether the issuer signed it. Never throws. */
  isSigned(token: Jws): boolean;

  /** A token's `aud` must hold one of these. */
  readonly audiences: string[];

  /** If given, a token's `iss` must be this. */
  readonly issuer?: string;

  /** The most that a token grants. Its own `services` claim can only narrow this. */
  readonly services: string[];

  /** Hears of a token that was turned down. The reason is a fixed snake_case word. */
  onRefusal?(reason: string): void;
}

/** The handshake message that shows a token, given in compact serialization. */
export function tokenCredential(token: string): Credential {
  const body = jwsToLob(cleanPasted(token));
  if (body.length > MAX_TOKEN_BYTES) {
    throw new RangeError(`Cannot send the token: it packs to ${body.length} bytes, at most ${MAX_TOKEN_BYTES} fit`);
  }

  return { head: { type: "jwt" }, body };
}

export function tokenRule(clock: Clock, policy: TokenPolicy): AdmissionRule {
  return ({ hashname, messages }) => {
    const message = messages.get("jwt");
    if (message === undefined) return undefined;

    const token = decodeJws(message.body);
    const claims = token?.claims;

    // The signature comes last because it costs the most.
    const fault = claims === undefined
      ? "token_malformed"
      : faultIn(claims, hashname, clock.wall(), policy) ?? (policy.isSigned(token!) ? undefined : "token_signature");

    if (fault === undefined) return servicesOf(claims!, policy.services);

    policy.onRefusal?.(fault);
    return undefined;
  };
}

function faultIn(claims: Json, sender: string, now: number, policy: TokenPolicy): string | undefined {
  const { exp, nbf = 0, aud, iss, sub, services = [] } = claims;

  if (typeof exp !== "number" || typeof nbf !== "number" || !Array.isArray(services)) return "token_malformed";
  if (now >= exp * 1000) return "token_expired";
  if (now + NOT_BEFORE_LEEWAY_MS < nbf * 1000) return "token_early";
  if (!policy.audiences.some((audience) => [aud].flat().includes(audience))) return "token_audience";
  if (policy.issuer !== undefined && iss !== policy.issuer) return "token_issuer";

  // A token whose subject is a hashname is of no use to those it is shown to. Any other admits its bearer.
  if ((readHashname(sub) ?? sender) !== sender) return "token_subject";

  return undefined;
}

function servicesOf({ services: claimed }: Json, offered: string[]): string[] {
  if (!Array.isArray(claimed) || claimed.includes(ALL_SERVICES)) return offered;

  return claimed.filter((name) => typeof name === "string")
    .filter((name) => offered.includes(ALL_SERVICES) || offered.includes(name));
}
