/** The folder that friends' files go to. Nothing that a friend sends can leave it, or replace a file in it. */

import { decodeText, encodeHex, encodeText } from "../../src/base/bytes.ts";
import { FairPool } from "../../src/base/fair_pool.ts";
import { sha256 } from "../../src/crypto/hash.ts";
import type { IncomingFile } from "../../src/tox/messenger/api.ts";
import { splitText } from "../../src/tox/messenger/text.ts";
import { removeIfPresent } from "../platform/files/atomic_write.ts";
import { codeOf, fileError } from "../platform/files/file_error.ts";
import { extname, join, makeFolder, resolve } from "../platform/files/folders.ts";
import { isEmpty, renameUnlessTaken, resumeWriting } from "../platform/files/transfer.ts";

// With a number for a name that is taken, these stay under the usual limit of 255 bytes.
const MAX_STEM_BYTES = 200;
const MAX_EXTENSION_BYTES = 32;

/** Tox carries this many at once. A transfer that has ended frees its number at once, but not yet its file here. */
const MAX_FILES_PER_SENDER = 256;

const UNSAFE_CHARACTERS = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}<>:"|?*]/gu;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]|conin\$|conout\$) *(\.|$)/i;

/** Makes a name that is plain on every system: no folder, no dot file, and nothing that looks like an option. */
export function safeFileName(offered: string): string {
  const last = offered.toWellFormed().split(/[/\\]/).findLast((part) => part !== "") ?? "";
  const name = last.replace(UNSAFE_CHARACTERS, "_").replace(/^[\s.-]+|[\s.]+$/g, "") || "file";

  const extension = encodeText(extname(name)).length <= MAX_EXTENSION_BYTES ? extname(name) : "";
  const [stem] = splitText(name.slice(0, name.length - extension.length), MAX_STEM_BYTES);
  return `${WINDOWS_DEVICE.test(name) ? "_" : ""}${decodeText(stem)}${extension}`;
}

export class Downloads {
  readonly #folder: string;

  /** A friend who reconnects may offer a file again while its old transfer is still being written, so it waits here. */
  readonly #running = new Map<string, Promise<unknown>>();
  readonly #bySender = new FairPool<Promise<string>>();

  constructor(folder: string) {
    this.#folder = resolve(folder);

    try {
      makeFolder(this.#folder);
    } catch (error) {
      throw fileError(`use ${folder} for downloads`, error);
    }
  }

  /** Accepts the file, from where an earlier try ended, and gives its path once all of it is on disk. */
  save(senderKey: string, file: IncomingFile, onStart: (offset: number) => void): Promise<string> {
    if (this.#bySender.countOf(senderKey) === MAX_FILES_PER_SENDER) {
      file.cancel();
      return Promise.reject(
        new Error(`Cannot take the file: ${MAX_FILES_PER_SENDER} of this friend's are being saved`),
      );
    }

    // The sender's key is part of the name, so one friend cannot add to what another began.
    const identity = sha256(encodeText(JSON.stringify([senderKey, encodeHex(file.id), file.size, file.name])));
    const partial = join(this.#folder, `.hashmesh-${encodeHex(identity.subarray(0, 16))}.part`);

    const saving = Promise.resolve(this.#running.get(partial)).then(() => this.#receive(partial, file, onStart));
    const settled = saving.catch(() => {}).then(() => {
      this.#bySender.delete(saving);
      if (this.#running.get(partial) === settled) this.#running.delete(partial);
    });

    this.#bySender.add(saving, senderKey);
    this.#running.set(partial, settled);
    return saving;
  }

  /** Resolves when no file is being written. */
  async idle(): Promise<void> {
    await Promise.all(this.#running.values());
  }

  async #receive(partial: string, file: IncomingFile, onStart: (offset: number) => void): Promise<string> {
    try {
      // A transfer cannot begin at its very end, and a stream of unknown size need not be the same twice.
      await resumeWriting(partial, (file.size ?? 0) - 1, (offset) => {
        onStart(offset);
        return file.accept({ offset });
      });

      return this.#publish(partial, safeFileName(file.name));
    } catch (error) {
      file.cancel();
      if (file.size === undefined || await isEmpty(partial)) removeIfPresent(partial);
      throw /^E[A-Z]+$/.test(codeOf(error) ?? "") ? fileError(`write in ${this.#folder}`, error) : error;
    }
  }

  #publish(partial: string, name: string): string {
    const extension = extname(name);
    const stem = name.slice(0, name.length - extension.length);

    for (let copy = 1;; copy++) {
      const path = join(this.#folder, copy === 1 ? name : `${stem} (${copy})${extension}`);
      if (renameUnlessTaken(partial, path)) return path;
    }
  }
}
