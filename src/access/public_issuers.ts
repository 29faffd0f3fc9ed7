/**
 * Providers that sign tokens for anybody with an account. Their signature, and often the audience, says nothing about
 * whose token it is, so a rule must name a claim that does.
 */

import type { ClaimRule } from "./token_claims.ts";

interface Provider {
  readonly hosts: string[];

  /** The claims that no customer can have with another's value. The first is the one that messages suggest. */
  readonly ownerClaims: string[];

  /** The paths of issuers that belong to one customer. The keys may still be the same for all. */
  readonly tenantPath?: RegExp;

  /** The claims, beside `iss`, that name such a customer. */
  readonly tenantClaims?: string[];
}

/** Every personal Microsoft account is in this one tenant. */
const MICROSOFT_CONSUMERS = "9188040d-6c67-4c5b-b112-36a304b66dad";

const PROVIDERS: Provider[] = [
  { hosts: ["accounts.google.com"], ownerClaims: ["email", "hd", "sub"] },
  {
    hosts: ["token.actions.githubusercontent.com", "vstoken.actions.githubusercontent.com"],

    // Not `actor` or `job_workflow_ref`: a stranger's workflow can be set off by our people, and can call our workflows.
    ownerClaims: ["repository_owner_id", "repository_owner", "repository_id", "repository", "workflow_ref", "sub"]
      .concat("enterprise_id", "enterprise"),
    tenantPath: /^\/[^/]/,
  },
  {
    hosts: ["gitlab.com"],
    ownerClaims: ["namespace_id", "namespace_path", "project_id", "project_path", "groups_direct", "email", "sub"],
  },
  {
    hosts: ["login.microsoftonline.com", "sts.windows.net", "login.windows.net", "login.live.com"],

    // The administrator of any tenant can set `email`, so it is not listed.
    ownerClaims: ["oid", "sub"],
    tenantPath: new RegExp(`^/(?!(common|organizations|consumers|v2\\.0|${MICROSOFT_CONSUMERS})(/|$))[\\w-]`, "i"),
    tenantClaims: ["tid"],
  },
  {
    hosts: ["app.terraform.io"],
    ownerClaims: ["terraform_organization_id", "terraform_organization_name", "terraform_workspace_id", "sub"],
  },
  { hosts: ["agent.buildkite.com"], ownerClaims: ["organization_slug", "organization_id", "pipeline_id", "sub"] },
  { hosts: ["oidc.vercel.com"], ownerClaims: ["owner_id", "owner", "project_id", "sub"], tenantPath: /^\/[^/]/ },
  {
    hosts: ["oidc.circleci.com", "api.bitbucket.org", "securetoken.google.com", "container.googleapis.com"],
    ownerClaims: ["sub"],
    tenantPath: /^\/[^/]/,
  },
  {
    hosts: ["appleid.apple.com", "www.facebook.com", "www.linkedin.com", "slack.com", "discord.com", "id.twitch.tv"]
      .concat("api.login.yahoo.com", "www.paypal.com", "www.dropbox.com", "accounts.spotify.com", "login.docker.com"),
    ownerClaims: ["sub", "email"],
  },
  {
    hosts: ["cognito-identity.amazonaws.com", "api.pulumi.com", "oidc.codefresh.io", "scalr.io", "oidc.modal.com"]
      .concat("identity.depot.dev", "issuer.enforce.dev", "login.app.env0.com", "federation.namespaceapis.com"),
    ownerClaims: ["sub"],
  },
];

/** At any provider, these are the same for everybody or are the holder's to choose. */
const SHARED_CLAIMS = ["iss", "aud", "exp", "nbf", "iat", "typ", "ver", "nonce", "email_verified"];

/**
 * If the rule would let in every customer of this issuer, the claims of which it must name one.
 * `isPinned` says that tokens with another `iss` are refused, which is not so where only keys were given.
 */
export function missingOwnerClaims(issuer: unknown, rule: ClaimRule, isPinned: boolean): string[] | undefined {
  // Google also writes its name without a scheme.
  const url = typeof issuer === "string" ? URL.parse(issuer.includes("://") ? issuer : `https://${issuer}`) : null;
  const provider = PROVIDERS.find(({ hosts }) => url !== null && hosts.includes(url.hostname.replace(/\.$/, "")));
  if (provider === undefined) return undefined;

  const isTenant = provider.tenantPath?.test(url!.pathname) ?? false;
  if (isTenant && isPinned) return undefined;

  const claims = [...isTenant ? ["iss", ...provider.tenantClaims ?? []] : [], ...provider.ownerClaims];
  return claims.some((name) => rule.has(name)) ? undefined : claims;
}

/** Whether the rule could tell one user of a provider from another. */
export function narrowsHolders(rule: ClaimRule): boolean {
  return [...rule.keys()].some((name) => !SHARED_CLAIMS.includes(name));
}
