/** `--token`: reading the token to show, and telling the user what is wrong with it, since a refusal is silent. */

import { suitsHolder } from "../../../src/access/token_rule.ts";
import { messageOf } from "../../../src/base/errors.ts";
import type { Credential } from "../../../src/e3x/handshake.ts";
import { tokenCredential } from "../../../src/e3x/token_credential.ts";
import { TokenHolder } from "../../../src/mesh/token_holder.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { describeSource, isInputOrVariable, readSecret, waitForSecret } from "../../platform/files/secret.ts";
import { canReadAgain } from "../../platform/files/user_file.ts";

const PURPOSE = "--token";

export async function showToken(endpoint: SystemEndpoint, source: string): Promise<void> {
  const { mesh, log, signal } = endpoint;
  const place = describeSource(source);

  let text = await waitForSecret(source, PURPOSE);
  const isRenewable = !isInputOrVariable(source) && canReadAgain(source);
  let lastFault: string | undefined;
  if (signal.aborted) return;

  const holder = new TokenHolder(mesh, parseToken(text, place), {
    read,
    onExpiry: () => log.note(describeExpiry()),
    onRenewal: (hadExpired) => log[hadExpired ? "note" : "debug"](`Showing the renewed token in ${place}.`),
  });

  /** A file that is being rewritten may be missing, empty or cut short for a moment. */
  function read(): Credential | undefined {
    if (!isRenewable) return undefined;

    try {
      const former = text;
      text = readSecret(source, PURPOSE);
      if (text === former) return undefined;

      const credential = parseToken(text, place);
      lastFault = undefined;
      return credential;
    } catch (error) {
      if (messageOf(error) !== lastFault) log.debug(messageOf(error));
      lastFault = messageOf(error);
      return undefined;
    }
  }

  function describeExpiry(): string {
    const time = new Date(Math.max(holder.expiresAt, 0)).toISOString().replace(/\.\d+/, "");
    const remedy = isRenewable ? "Write a new one to that file; no restart is needed" : "Start again with a new one";

    return `The token in ${place} expired at ${time}, so it opens no new connection. ` +
      `${lastFault ? `${lastFault}. ` : ""}${remedy}.`;
  }

  endpoint.defer(() => holder.stop());

  endpoint.explainers.add(() => {
    if (holder.isExpired) return describeExpiry();
    if (holder.expiresAt === Infinity) return `The token in ${place} has no "exp", and is refused without one.`;
    if (suitsHolder(holder.claims.sub, mesh.hashname)) return undefined;

    return `The "sub" of the token in ${place} is another hashname or a mistyped one. It must be ${mesh.hashname}.`;
  });
}

function parseToken(text: string, place: string): Credential {
  const token = text.replace(/^\s*#.*$/gm, "");
  if (token.trim() === "") throw new SyntaxError(`Cannot use ${place} as a token: it is empty`);

  try {
    return tokenCredential(token);
  } catch (error) {
    throw new SyntaxError(`Cannot use ${place} as a token: ${messageOf(error).replace(/^Cannot .*?: /, "")}`);
  }
}
