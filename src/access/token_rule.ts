/** Admission by a signed token in a `jwt` handshake ("Identity (JWT)"), so that a fleet need not invite each member. */

import type { Clock } from "../base/clock.ts";
import type { DropReason } from "../base/drops.ts";
import { readHashname } from "../wire/hashname.ts";
import { decodeJws, type Jws } from "../wire/jose.ts";
import type { Json } from "../wire/lob.ts";
import type { AdmissionRule, RuleGrant } from "./admission.ts";
import { missingOwnerClaims } from "./public_issuers.ts";
import { type ClaimRule, meetsClaimRule } from "./token_claims.ts";
import { isNearlyHashname } from "./token_subject.ts";
import { ALL_SERVICES } from "./trust.ts";

/** An issuer whose clock runs a little ahead makes tokens that are not yet valid here. */
const NOT_BEFORE_LEEWAY_MS = 60_000;

/** A later time cannot be written as a date. */
const LAST_DATE_MS = 8.64e15;

const NO_RULE: ClaimRule = new Map();

export interface TokenPolicy {
  /** A name for the issuer's key that signed the token, if one did. It never throws. */
  signerOf(token: Jws): string | undefined;

  hasKey(signer: string): boolean;

  /** A token's `aud` must hold one of these. */
  readonly audiences: string[];

  /** If given, a token's `iss` must be this. */
  readonly issuer?: string;

  /** What else a token must claim. */
  readonly claims?: ClaimRule;

  /** The most that a token grants. Its own `services` claim can only narrow this. */
  readonly services: string[];

  /** Hears of a token that was turned down. */
  onRefusal?(reason: DropReason): void;

  /** Hears of a true token that was turned down because `claims` names none of these, and so keeps nobody out. */
  onPublicIssuer?(issuer: string, missingClaims: string[]): void;
}

export function tokenRule(clock: Clock, policy: TokenPolicy): AdmissionRule {
  return ({ hashname, messages }) => {
    const message = messages.get("jwt");
    if (message === undefined) return undefined;

    const token = decodeJws(message.body);
    const verdict = token?.claims ? judge(token, hashname, clock.wall(), policy) : "token_malformed";
    if (typeof verdict !== "string") return verdict;

    policy.onRefusal?.(verdict);
    return undefined;
  };
}

function judge(token: Jws, sender: string, now: number, policy: TokenPolicy): RuleGrant | DropReason {
  const claims = token.claims!;

  const fault = faultIn(claims, sender, now, policy);
  if (fault !== undefined) return fault;

  // The signature comes late because it costs the most.
  const signer = policy.signerOf(token);
  if (signer === undefined) return "token_signature";

  // Keys do not say whose they are. Only a token that they signed can tell that its issuer serves the public.
  const missing = missingOwnerClaims(claims.iss, policy.claims ?? NO_RULE, policy.issuer !== undefined);

  if (missing !== undefined) {
    policy.onPublicIssuer?.(String(claims.iss), missing);
    return "token_public_issuer";
  }

  return grantOf(servicesOf(claims, policy.services), claims.exp as number, signer, policy);
}

/** This is a function of its own, so that a grant does not keep the whole token in memory. */
function grantOf(services: string[], exp: number, signer: string, policy: TokenPolicy): RuleGrant {
  return {
    services,
    source: "token",
    expiresAt: Math.min(exp * 1000, LAST_DATE_MS),
    isValid: () => policy.hasKey(signer),
  };
}

function faultIn(claims: Json, sender: string, now: number, policy: TokenPolicy): DropReason | undefined {
  const { exp, nbf = 0, aud, iss, sub, services = [] } = claims;

  if (typeof exp !== "number" || typeof nbf !== "number" || !Array.isArray(services)) return "token_malformed";
  if (now >= exp * 1000) return "token_expired";
  if (now + NOT_BEFORE_LEEWAY_MS < nbf * 1000) return "token_early";
  if (!policy.audiences.some((audience) => [aud].flat().includes(audience))) return "token_audience";
  if (policy.issuer !== undefined && iss !== policy.issuer) return "token_issuer";
  if (!suitsHolder(sub, sender)) return "token_subject";
  if (!meetsClaimRule(claims, policy.claims ?? NO_RULE)) return "token_claim";

  return undefined;
}

/**
 * A token whose subject is a hashname is of no use to those it is shown to. Any other admits its bearer, which a slip
 * in copying a hashname must not bring about.
 */
export function suitsHolder(subject: unknown, holder: string): boolean {
  const bound = readHashname(subject);
  return bound === undefined ? !isNearlyHashname(subject) : bound === holder;
}

function servicesOf({ services: claimed }: Json, offered: string[]): string[] {
  if (!Array.isArray(claimed) || claimed.includes(ALL_SERVICES)) return offered;

  return claimed.filter((name) => typeof name === "string")
    .filter((name) => offered.includes(ALL_SERVICES) || offered.includes(name));
}
