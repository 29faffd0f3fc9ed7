/** Giving a home a new identity, as one of two clones needs. */

import type { Environment } from "../../src/base/environment.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { removeIfPresent, writeAtomically } from "../platform/files/atomic_write.ts";
import { fileError } from "../platform/files/file_error.ts";
import { isPresent, join, makeFolder } from "../platform/files/folders.ts";
import { readAsOwner } from "../platform/files/ownership.ts";
import { readBounded } from "../platform/files/user_file.ts";
import { type Home, SLOTS_FOLDER } from "./home.ts";
import { loadCredentials } from "./identity.ts";
import { heldSlots, slotName } from "./slots.ts";
import { TRUST_FILE, TrustFile } from "./trust_file.ts";

const IDENTITY_FILE = /^identity(-\w+)?\.json$/;

/** The backup needs these too, to work as a home. */
const COMPANION_FILE = /^(version|trust\.(?!.*\.tmp$).*)$/;

export interface IdentityRenewal {
  readonly formerHashname: string;

  /** This folder is a home with the former identity. */
  readonly backup: string;
}

/**
 * Sets the home's keys aside, so that their next use makes new ones. Nothing is changed until the backup is whole.
 * Throws while any process runs on the home.
 */
export async function retireIdentity(
  home: Home,
  environment: Environment,
  ciphers?: string[],
): Promise<IdentityRenewal> {
  const { identity } = await loadCredentials(home, environment, { ciphers });
  const formerHashname = hashnameOf(identity.keys);

  return home.locked(() => {
    const running = heldSlots(home).length;

    if (running > 0) {
      const commands = running === 1 ? "a command is" : `${running} commands are`;
      throw new Error(
        `Cannot renew the identity: ${commands} running on ${home.path}. Stop what \`hashmesh status\` lists, first`,
      );
    }

    const trust = new TrustFile(home);
    const slotPrefix = slotName(formerHashname, 0).slice(0, -1);
    const keyFiles = home.namesIn(".").filter((name) => IDENTITY_FILE.test(name));
    const companions = home.namesIn(".").filter((name) => COMPANION_FILE.test(name));
    const slotFiles = home.namesIn(SLOTS_FOLDER)
      .map((name) => `${SLOTS_FOLDER}/${name}`)
      .filter((name) => name.startsWith(slotPrefix) && /\.(json|members|ports)$/.test(name));

    const backup = home.pathOf(`former/${formerHashname}`);
    copyFiles(home, [...keyFiles, ...companions, ...slotFiles], backup);

    // The other copy of the home has the same secrets, so each could be redeemed there and here again.
    if (isPresent(home.pathOf(TRUST_FILE))) {
      const now = Math.floor(environment.clock.wall());

      trust.update(({ invites }) => {
        for (const invite of invites) invite.expiresAt = Math.min(invite.expiresAt ?? now, now);
      });
    }

    for (const path of [...slotFiles, ...keyFiles].map((name) => home.pathOf(name))) {
      removeIfPresent(path);
      if (isPresent(path)) throw new Error(`Cannot renew the identity: ${path} cannot be removed. Check its folder`);
    }

    return { formerHashname, backup };
  });
}

function copyFiles(home: Home, names: string[], backup: string): void {
  try {
    makeFolder(join(backup, SLOTS_FOLDER), { isPrivate: true });

    for (const name of names) {
      writeAtomically(join(backup, name), readAsOwner(home.pathOf(name), (path) => readBounded(path, Infinity)!));
    }
  } catch (error) {
    throw fileError(`renew the identity without a backup in ${backup}`, (error as Error).cause ?? error);
  }
}
