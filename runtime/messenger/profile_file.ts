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

/** Room for some 30,000 friends. Anything larger is another kind of file. */
const MAX_PROFILE_BYTES = 64 * 1024 * 1024;

export class ProfileFile implements Disposable {
  readonly #path: string;
  readonly #password: string | undefined;
  readonly #environment: Environment;
  #passwordKey: PasswordKey | undefined;
  #lock: Deno.FsFile | undefined;

  /** An empty password is none. */
  constructor(path: string, password: string | undefined, environment: Environment) {
    this.#path = followLinks(path);
    this.#password = password || undefined;
    this.#environment = environment;
  }

  /** Undefined if there is no such file. */
  read(): Profile | undefined {
    const { nacl } = this.#environment;

    try {
      if (Deno.statSync(this.#path).size > MAX_PROFILE_BYTES) {
        throw new ToxProfileError("NOT_A_PROFILE", "the file is too large to be a Tox profile");
      }

      const bytes = Deno.readFileSync(this.#path);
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
      this.#lock = Deno.openSync(`${this.#path}.lock`, { create: true, write: true, mode: 0o600 });
      if (!this.#lock.tryLockSync(true)) throw new ToxProfileError("IN_USE", "another process is online with it");
    } catch (error) {
      throw this.#explain(error);
    }

    return this.read() ?? this.#create();
  }

  /** Needs `claim`. */
  write(profile: Profile): void {
    const environment = this.#environment;
    if (this.#password) this.#passwordKey ??= newPasswordKey(this.#password, environment.random);

    const plain = encodeProfile(profile);
    const bytes = this.#passwordKey ? encryptProfile(plain, this.#passwordKey, environment) : plain;
    writeAtomically(this.#path, bytes, { isLocked: true });
  }

  [Symbol.dispose](): void {
    this.#lock?.close();
    this.#lock = undefined;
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

/** Replacing a symbolic link would leave the real profile behind. */
function followLinks(path: string): string {
  try {
    return Deno.realPathSync(path);
  } catch {
    return path;
  }
}
