/**
 * Notices two machines that link to us under one name, and tells both. Each takes the link from the other, so an
 * exchange that was displaced comes back. One process never returns to an earlier exchange, however often it restarts.
 */

import { BoundedMap } from "../../../src/base/bounded_map.ts";
import { encodeHex } from "../../../src/base/bytes.ts";
import type { CoreLink } from "../../../src/link/link.ts";
import type { CoreMesh } from "../../../src/mesh/mesh.ts";

/** An unreliable open of this type says that another machine links to its sender under the recipient's name. */
const CLONED_CHANNEL_TYPE = "hashmesh:cloned";

const MAX_WATCHED_NAMES = 4096;

/** A whole batch of machines may have been made from one image, and take turns. */
const MAX_TOKENS_PER_NAME = 16;

export interface RivalListener {
  /** Another machine has the same name as the peer that has just taken this link. */
  onRivals(link: CoreLink): void;

  /** The peer says that another machine has our name. */
  onTold(link: CoreLink): void;
}

export function watchForRivals(mesh: CoreMesh, { onRivals, onTold }: RivalListener): void {
  const histories = new BoundedMap<string, string[]>(MAX_WATCHED_NAMES);

  mesh.linkChanged.listen((link) => {
    // Without a challenge, a replayed handshake would look like a return.
    if (link.state !== "up" || !link.profile?.provesFreshness) return;

    const token = encodeHex(link.peerToken!);
    const earlier = histories.get(link.name) ?? [];
    if (earlier.at(-1) === token) return;

    histories.set(link.name, [...earlier.filter((other) => other !== token), token].slice(-MAX_TOKENS_PER_NAME));
    if (!earlier.includes(token)) return;

    onRivals(link);

    // It is said at every turn, so a lost packet only delays it.
    link.notify({ type: CLONED_CHANNEL_TYPE });
  });

  mesh.handleUnreliable(CLONED_CHANNEL_TYPE, (link, channel) => {
    channel.accept();
    channel.close();
    onTold(link);
  });
}
