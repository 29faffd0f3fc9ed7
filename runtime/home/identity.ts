/** The keys of an endpoint: from the home, where they are made on first use, or from a telehash identity file. */

import type { Environment } from "../../src/base/environment.ts";
import { messageOf } from "../../src/base/errors.ts";
import type { CipherSet } from "../../src/e3x/cipher_set.ts";
import { decodeIdentity, encodeIdentity, type Identity } from "../../src/wire/identity.ts";
import { loadCipherSets } from "../platform/ciphers.ts";
import { warnIfReadable } from "../platform/files/exposure.ts";
import { describeSource, isInputOrVariable, waitForSecret } from "../platform/files/secret.ts";
import { parseUserJson } from "../platform/files/user_file.ts";
import { damagedFileError, type Home } from "./home.ts";

const DEFAULT_CIPHER_SET = "3a";

export interface IdentityOptions {
  /** This file, `-` or `env:NAME` is used in place of the home's keys. A file is only read. */
  readonly identity?: string;

  readonly ciphers?: string[];
}

/** An identity may hold keys of more sets than are spoken; they still count towards its hashname. */
export interface Credentials {
  readonly identity: Identity;
  readonly cipherSets: CipherSet[];
}

export async function loadCredentials(
  home: Home,
  environment: Environment,
  { identity: path, ciphers }: IdentityOptions,
): Promise<Credentials> {
  if (path !== undefined) {
    const credentials = await credentialsFrom(path, environment, ciphers);
    if (!isInputOrVariable(path)) warnIfReadable(path, home.log);
    return credentials;
  }

  const cipherSets = await loadCipherSets(ciphers ?? [DEFAULT_CIPHER_SET]);
  const identity: Identity = { keys: {}, secrets: {} };

  for (const set of cipherSets) {
    const { keys, secrets } = homeKeys(home, environment, set);
    identity.keys[set.id] = keys[set.id];
    identity.secrets[set.id] = secrets[set.id];
  }

  return { identity, cipherSets };
}

/** Each set has a file of its own, so that trying another set never rewrites the keys behind the usual hashname. */
function homeKeys(home: Home, environment: Environment, set: CipherSet): Identity {
  const name = set.id === DEFAULT_CIPHER_SET ? "identity.json" : `identity-${set.id}.json`;

  const identity = home.read(name, decodeIdentity) ?? home.locked(() => {
    const madeMeanwhile = home.read(name, decodeIdentity);
    if (madeMeanwhile) return madeMeanwhile;

    const { publicKey, secretKey } = set.generate(environment);
    const made = { keys: { [set.id]: publicKey }, secrets: { [set.id]: secretKey } };
    home.write(name, encodeIdentity(made));
    return made;
  });

  try {
    checkKeys(identity, environment, set);
    if (Object.keys(identity.keys).length > 1) throw new SyntaxError("it has keys of other sets; use it by --identity");
    return identity;
  } catch (error) {
    throw damagedFileError(home.pathOf(name), error);
  }
}

async function credentialsFrom(source: string, environment: Environment, ciphers?: string[]): Promise<Credentials> {
  const value = await parseUserJson(await waitForSecret(source, "--identity"), describeSource(source));

  try {
    const identity = decodeIdentity(value);

    // To name a file that has no 3a key is to ask for the sets that it does have.
    const ids = ciphers ?? (identity.keys[DEFAULT_CIPHER_SET] ? [DEFAULT_CIPHER_SET] : Object.keys(identity.keys));
    const cipherSets = await loadCipherSets(
      ids.some((id) => identity.keys[id]) ? ids.filter((id) => identity.keys[id]) : ids,
    );

    for (const set of cipherSets) checkKeys(identity, environment, set);
    return { identity, cipherSets };
  } catch (error) {
    throw new SyntaxError(
      `Cannot use ${describeSource(source)} as an identity: ${messageOf(error).replace(/^Cannot read identity: /, "")}`,
    );
  }
}

function checkKeys({ keys, secrets }: Identity, environment: Environment, set: CipherSet): void {
  if (keys[set.id] === undefined) throw new SyntaxError(`it has no ${set.id} key`);
  set.load(environment, { publicKey: keys[set.id], secretKey: secrets[set.id] });
}
