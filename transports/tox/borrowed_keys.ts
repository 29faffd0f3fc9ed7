/** Takes the onion messages that are meant for other slots of our home, while no process with Tox holds those. */

import { type CoreMesh, instanceKey } from "../../src/mesh/mesh.ts";
import type { ToxNode } from "../../src/tox/node.ts";
import type { Announcement } from "../../src/tox/onion/announcement.ts";
import { SharedKeys } from "../../src/tox/shared_keys.ts";
import { hashnameOf, INSTANCE_ID } from "../../src/wire/hashname.ts";
import { identityKeys } from "./path.ts";

/** Each key has to be kept announced, which is other people's bandwidth. */
export const MAX_BORROWED_KEYS = 8;

/** Our answers go under our own key, so the peer needs a borrowed one only until it has linked. */
export class BorrowedKeys {
  readonly #mesh: CoreMesh;
  readonly #node: ToxNode;
  readonly #announcements = new Map<number, Announcement>();

  constructor(mesh: CoreMesh, node: ToxNode) {
    this.#mesh = mesh;
    this.#node = node;
  }

  /** Announces the keys of these slots, and gives up all others. */
  keep(instances: number[]): void {
    const wanted = instances.slice(0, MAX_BORROWED_KEYS);

    for (const [instance, announcement] of this.#announcements) {
      if (wanted.includes(instance)) continue;

      announcement.close();
      this.#announcements.delete(instance);
    }

    for (const instance of wanted) {
      if (!this.#announcements.has(instance)) this.#announcements.set(instance, this.#announce(instance));
    }
  }

  #announce(instance: number): Announcement {
    const { environment, hashname, identity } = this.#mesh;
    const name = instance === 0 ? hashname : hashnameOf({ ...identity.keys, [INSTANCE_ID]: instanceKey(instance) });
    const keys = new SharedKeys(environment.nacl, identityKeys(this.#mesh, "long-term", name));

    return this.#node.onion.announce(keys, (sender, message) => this.#node.onMessage(sender, message));
  }
}
