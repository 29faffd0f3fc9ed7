/** The notes by which the processes of one home know each other: an empty file for each exchange between two of them. */

import type { Siblings } from "../../src/access/trust.ts";
import { removeIfPresent } from "../platform/files/atomic_write.ts";
import { isLocked } from "../platform/files/lock.ts";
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

      // A sibling that looks at the note locks it for a moment.
      const lock = this.#home.lock(nameOf(token), Infinity)!;

      return () => {
        lock[Symbol.dispose]();
        removeIfPresent(this.#home.pathOf(nameOf(token)));
      };
    });
  }

  isVouchedFor(token: string): boolean {
    return isLocked(this.#home.pathOf(nameOf(token)));
  }

  #removeVoid(): void {
    this.#hasTidied = true;

    for (const name of this.#home.namesIn(SLOTS_FOLDER)) {
      const path = this.#home.pathOf(`${SLOTS_FOLDER}/${name}`);
      if (name.endsWith(ENDING) && !isLocked(path)) removeIfPresent(path);
    }
  }
}

function nameOf(token: string): string {
  return `${SLOTS_FOLDER}/${token}${ENDING}`;
}
