/** A Tox profile on disk: read without being touched, replaced atomically, and online in one process at a time. */

import type { Environment } from "../../src/base/environment.ts";
import {
  decryptProfile,
  encryptProfile,
  isEncrypted,
  newPasswordKey,
  type PasswordKey,
} from "../../src/tox/save/encryption.ts";
import { decodeProfile, encodeProfile } from "../../src/tox/save/format.ts";
import { generateProfile, type Profile } from "../../src/tox/save/profile.ts";
import { ToxProfileError } from "../../src/tox/save/reader.ts";
import { writeAtomically } from "../platform/files/atomic_write.ts";
import { codeOf, fileError } from "../platform/files/file_error.ts";
import { dirname, followLinks, isPresent, join } from "../platform/files/folders.ts";
import { lockFile } from "../platform/files/lock.ts";
import { keepForOwner, readAsOwner } from "../platform/files/ownership.ts";
import { readBounded } from "../platform/files/user_file.ts";

/** This has room for some 30,000 friends. Anything larger is another kind of file. */
const MAX_PROFILE_BYTES = 64 * 1024 * 1024;

export class ProfileFile implements Disposable {
  readonly #path: string;
  readonly #password: string | undefined;
  readonly #environment: Environment;
  #passwordKey: PasswordKey | undefined;
  #lock: Disposable | undefined;

  /** An empty password counts as no password. */
  constructor(path: string, password: string | undefined, environment: Environment) {
    // The profile may be named by its path, and still lie in a service's home.
    if (["version", "slots"].every((name) => isPresent(join(dirname(path), name)))) keepForOwner(dirname(path));

    // Replacing a symbolic link would leave the real profile behind.
    this.#path = followLinks(path);
    this.#password = password || undefined;
    this.#environment = environment;
  }

  /** Gives undefined if there is no such file. */
  read(): Profile | undefined {
    const { nacl } = this.#environment;

    try {
      const bytes = readAsOwner(this.#path, (path) => readBounded(path, MAX_PROFILE_BYTES));
      if (!bytes) throw new ToxProfileError("NOT_A_PROFILE", "the file is too large to be a Tox profile");
      if (!isEncrypted(bytes)) return decodeProfile(bytes, nacl);

      const { plain, passwordKey } = decryptProfile(bytes, this.#password, nacl);
      this.#passwordKey = passwordKey;
      return decodeProfile(plain, nacl);
    } catch (error) {
      if (codeOf(error) === "ENOENT") return undefined;
      throw this.#explain(error);
    }
  }

  /** Takes the profile for this process until it is disposed of, and makes it if it is missing. */
  claim(): Profile {
    try {
      // The profile itself is replaced at every save, so it cannot carry the lock.
      this.#lock = lockFile(`${this.#path}.lock`);
      if (!this.#lock) throw new ToxProfileError("IN_USE", "another process is online with it");
    } catch (error) {
      throw this.#explain(error);
    }

    return this.read() ?? this.#create();
  }

  /** The profile must have been claimed first. */
  write(profile: Profile): void {
    const environment = this.#environment;
    if (this.#password) this.#passwordKey ??= newPasswordKey(this.#password, environment.random);

    const plain = encodeProfile(profile);
    const bytes = this.#passwordKey ? encryptProfile(plain, this.#passwordKey, environment) : plain;
    writeAtomically(this.#path, bytes, { isLocked: true });
  }

  [Symbol.dispose](): void {
    this.#lock?.[Symbol.dispose]();
  }

  #create(): Profile {
    const profile = generateProfile(this.#environment);
    this.write(profile);
    return profile;
  }

  #explain(error: unknown): Error {
    const attempt = `open the Tox profile ${this.#path}`;
    if (!(error instanceof ToxProfileError)) return fileError(attempt, error);

    return new ToxProfileError(error.code, `Cannot ${attempt}: ${error.message}`);
  }
}
