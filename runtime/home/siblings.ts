/** The notes by which the processes of one home know each other: an empty file for each exchange between two of them. */

import type { Siblings } from "../../src/access/trust.ts";
import { removeIfPresent } from "../platform/files/atomic_write.ts";
import { type Home, SLOTS_FOLDER } from "./home.ts";

const ENDING = ".exchange";

export class SiblingNotes implements Siblings {
  readonly #home: Home;
  #hasTidied = false;

  constructor(home: Home) {
    this.#home = home;
  }

  /** The file is locked for as long as it counts, so the system voids it however the process ends. */
  vouchFor(token: string): () => void {
    return this.#home.locked(() => {
      if (!this.#hasTidied) this.#removeVoid();

      const file = this.#home.openLockFile(nameOf(token));
      file.lockSync(true);

      return () => {
        file.close();
        removeIfPresent(this.#home.pathOf(nameOf(token)));
      };
    });
  }

  isVouchedFor(token: string): boolean {
    return this.#isLocked(nameOf(token));
  }

  #removeVoid(): void {
    this.#hasTidied = true;

    for (const { name } of Deno.readDirSync(this.#home.pathOf(SLOTS_FOLDER))) {
      const path = `${SLOTS_FOLDER}/${name}`;
      if (name.endsWith(ENDING) && !this.#isLocked(path)) removeIfPresent(this.#home.pathOf(path));
    }
  }

  #isLocked(name: string): boolean {
    try {
      using file = Deno.openSync(this.#home.pathOf(name));
      return !file.tryLockSync(false);
    } catch {
      return false;
    }
  }
}

function nameOf(token: string): string {
  return `${SLOTS_FOLDER}/${token}${ENDING}`;
}
