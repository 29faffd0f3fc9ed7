/** `--token-issuer`: admitting those who show a token. */

import { missingOwnerClaims, narrowsHolders } from "../../../src/access/public_issuers.ts";
import { COMMON_TICKET } from "../../../src/access/tickets.ts";
import { type ClaimRule, readClaimRule } from "../../../src/access/token_claims.ts";
import { tokenRule } from "../../../src/access/token_rule.ts";
import { ALL_SERVICES } from "../../../src/access/trust.ts";
import { messageOf } from "../../../src/base/errors.ts";
import { plainText } from "../../../src/base/text.ts";
import { ticketsOf } from "../../../src/mesh/tickets_of.ts";
import { isJson } from "../../../src/wire/lob.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { readAuthorities } from "../../platform/authorities.ts";
import { canReadAgain, parseUserJson, readUserText } from "../../platform/files/user_file.ts";
import { fetchOpenIdKeys } from "../../platform/http/web_json.ts";
import { type IssuerKey, readIssuerKeys } from "../../platform/signatures.ts";
import { Issuer, type KeySource } from "./issuer.ts";

const PROVIDER_TIMING = { refreshMs: 10 * 60 * 1000, rationMs: 5000 };
const FILE_TIMING = { refreshMs: 5000, rationMs: 500 };

interface Opened {
  readonly keys: IssuerKey[];
  readonly source: KeySource;

  /** Only an OpenID provider states its name. */
  readonly name?: string;
}

export async function admitByToken(endpoint: SystemEndpoint, place: string): Promise<void> {
  const { mesh, log, options, signal, environment: { clock } } = endpoint;
  const claims = readClaimRule(options.tokenClaims ?? []);

  const isProvider = /^https?:\/\//i.test(place);
  const { keys, source, name } = await (isProvider ? openProvider(endpoint, place, claims) : openKeyFile(place));
  if (signal.aborted) return;

  const issuer = new Issuer(keys, source, { clock, log, onWithdrawal: () => mesh.enforceGrants() });
  endpoint.defer(() => issuer.stop());

  endpoint.openDoors.add(`anybody with a good token from ${name ?? place}`);

  let hasExplained = false;

  // Version 0.1 put its one router ticket into the link JSON that holders of tokens were given.
  if (mesh.admission.store.read().isUpgraded) ticketsOf(mesh).hold(COMMON_TICKET);

  mesh.admission.rules.add(tokenRule(clock, {
    signerOf: (token) => issuer.signerOf(token),
    hasKey: (fingerprint) => issuer.hasKey(fingerprint),
    audiences: [mesh.hashname, ...options.tokenAudience ? [options.tokenAudience] : []],
    issuer: name,
    claims,
    services: [ALL_SERVICES],
    onRefusal: (reason) => mesh.drops.count(reason),

    onPublicIssuer(provider, missing) {
      if (!hasExplained) log.note(`Refused a token from ${explainPublicIssuer(provider, missing)}.`);
      hasExplained = true;
    },
  }));
}

function explainPublicIssuer(provider: string, missing: string[]): string {
  return `${plainText(provider)}: it signs tokens for anybody who has an account there. ` +
    `Say whose to admit with --token-claim NAME=VALUE, where NAME is one of ${missing.join(", ")}`;
}

async function openProvider(
  { log, options, signal, network: { proxy } }: SystemEndpoint,
  url: string,
  claims: ClaimRule,
): Promise<Opened> {
  const missing = missingOwnerClaims(url, claims, true);
  if (missing) throw new TypeError(`Cannot admit by tokens from ${explainPublicIssuer(url, missing)}`);

  const authorities = readAuthorities(options.tlsCa);
  const fetchKeys = (): Promise<{ issuer: string; keys: unknown[] }> =>
    Promise.try(() => fetchOpenIdKeys(new URL(url), { signal, authorities, proxy })).catch((error) => {
      throw new Error(`Cannot fetch the token issuer's keys: ${messageOf(error)}`);
    });

  const first = await fetchKeys();
  const keys = readIssuerKeys(first);

  if (!narrowsHolders(claims)) {
    log.note(
      `Warning: everybody who can get a token for this audience from ${plainText(first.issuer)} is admitted. ` +
        "Say whose tokens to admit with --token-claim NAME=VALUE.",
    );
  }

  return { name: first.issuer, keys, source: { ...PROVIDER_TIMING, read: async () => keysOrNone(await fetchKeys()) } };
}

async function openKeyFile(path: string): Promise<Opened> {
  let text = readUserText(path);
  let keys = readIssuerKeys(await parseKeyFile(text, path));

  async function read(): Promise<IssuerKey[]> {
    const latest = canReadAgain(path) ? readUserText(path) : text;

    if (latest !== text) keys = keysOrNone(await parseKeyFile(latest, path));
    text = latest;
    return keys;
  }

  return { keys, source: { ...FILE_TIMING, read } };
}

async function parseKeyFile(text: string, path: string): Promise<unknown> {
  const pemBlocks = text.replace(/^[ \t]+|[ \t]+$/gm, "").match(/-----BEGIN [^]*?-----END [A-Z ]+-----/g);
  return pemBlocks ? { keys: pemBlocks } : await parseUserJson(text, path);
}

/** An issuer that lists no key has withdrawn its last one. At the start, that is a mistake to report instead. */
function keysOrNone(source: unknown): IssuerKey[] {
  return isJson(source) && Array.isArray(source.keys) && source.keys.length === 0 ? [] : readIssuerKeys(source);
}
