/** `--token` and `--token-issuer`: showing a signed token to peers, and admitting those who show one. */

import { Alarm } from "../../src/clock.ts";
import type { Credential } from "../../src/e3x/handshake.ts";
import { messageOf } from "../../src/errors.ts";
import { tokenCredential, tokenRule } from "../../src/mesh/token_rule.ts";
import { ALL_SERVICES } from "../../src/mesh/trust.ts";
import { parseUserJson, readUserText } from "../files/user_file.ts";
import type { SystemEndpoint } from "../open_endpoint.ts";
import { isSignedBy, type IssuerKey, readIssuerKeys } from "../token_keys.ts";
import { fetchOpenIdKeys } from "../web_json.ts";

/** Issuers change their keys, and publish a new one some time before they use it. */
const KEY_REFRESH_MS = 10 * 60 * 1000;

interface Issuer {
  readonly keys: IssuerKey[];

  /** Known only for an OpenID provider. */
  readonly name?: string;
}

export async function install(endpoint: SystemEndpoint): Promise<void> {
  const { tokenFile, tokenIssuer, tokenAudience } = endpoint.options;

  if (tokenIssuer !== undefined) await admitByToken(endpoint, tokenIssuer);
  else if (tokenAudience !== undefined) throw new TypeError("Cannot use a token audience without a token issuer");

  if (tokenFile !== undefined) showToken(endpoint, tokenFile);
}

/** Reads the file at each dialling, so that whatever renews the token needs no restart. */
function showToken({ mesh, log }: SystemEndpoint, path: string): void {
  let credential = readToken(path);

  mesh.dialling.listen((link) => {
    if (!link.isKept) return;

    try {
      credential = readToken(path);
    } catch (error) {
      log.debug(messageOf(error));
    }

    link.present([credential]);
  });
}

function readToken(path: string): Credential {
  const text = readUserText(path).replace(/^\s*#.*$/gm, "");
  if (text.trim() === "") throw new SyntaxError(`Cannot use ${path} as a token: it is empty`);

  try {
    return tokenCredential(text);
  } catch (error) {
    throw new SyntaxError(`Cannot use ${path} as a token: ${messageOf(error).replace(/^Cannot .*?: /, "")}`);
  }
}

async function admitByToken(endpoint: SystemEndpoint, source: string): Promise<void> {
  const { mesh, log, signal } = endpoint;
  const { clock } = endpoint.environment;
  let issuer = await loadIssuer(source, signal);

  const refresh = new Alarm(clock, async () => {
    refresh.setAfter(KEY_REFRESH_MS);

    try {
      issuer = await loadIssuer(source, signal);
    } catch (error) {
      if (!signal.aborted) log.note(`${messageOf(error)}. The keys that were read before stay in use.`);
    }
  });

  if (signal.aborted) return;
  refresh.setAfter(KEY_REFRESH_MS);
  endpoint.defer(() => refresh.stop());

  mesh.admission.rules.add(tokenRule(clock, {
    isSigned: (token) => isSignedBy(issuer.keys, token),
    audiences: [mesh.hashname, ...endpoint.options.tokenAudience ? [endpoint.options.tokenAudience] : []],
    issuer: issuer.name,
    services: [ALL_SERVICES],
    onRefusal: (reason) => mesh.drops.count(reason),
  }));
}

async function loadIssuer(source: string, signal: AbortSignal): Promise<Issuer> {
  if (/^https?:\/\//i.test(source)) {
    const { issuer, keys } = await Promise.try(() => fetchOpenIdKeys(new URL(source), signal)).catch((error) => {
      throw new Error(`Cannot fetch the token issuer's keys: ${messageOf(error)}`);
    });

    return { name: issuer, keys: readIssuerKeys({ keys }) };
  }

  const text = readUserText(source);
  const pemBlocks = text.replace(/^[ \t]+|[ \t]+$/gm, "").match(/-----BEGIN [^]*?-----END [A-Z ]+-----/g);
  return { keys: readIssuerKeys(pemBlocks ? { keys: pemBlocks } : await parseUserJson(text, source)) };
}
