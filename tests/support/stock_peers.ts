/** Our messenger beside libtoxcore: befriending, and libtoxcore's side of a file transfer. */

import { concatBytes } from "../../src/base/bytes.ts";
import { openTox } from "../../tox.ts";
import { nodeText, until, withLength } from "./libtoxcore.ts";
import { recordEvents } from "./messengers.ts";

export const Control = { RESUME: 0, PAUSE: 1, CANCEL: 2 };
export const UNKNOWN_SIZE = 2n ** 64n - 1n;

/** Opens our messenger in a stock network. `next` waits for an event and takes it; `errors` must stay empty. */
export async function startOurs(network, options = {}) {
  const tox = await openTox({ nodes: network.nodes.map(nodeText), ...options });
  const events = recordEvents(tox);
  const next = (type) => until(`our ${type} event`, () => events[type].shift());

  return { tox, events, next, [Symbol.asyncDispose]: () => tox.close() };
}

/** Gives our `Friend` and libtoxcore's friend number, once both are online. */
export async function befriend({ tox }, stock) {
  const [friend, number] = [tox.addFriend(stock.publicKey), stock.addFriend(tox.publicKey)];

  await until("both friends to be online", () => friend.isOnline && stock.friendConnection(number) > 0);
  return { friend, number };
}

/** Has libtoxcore offer the content to its first friend. `done` resolves when it has the receipt. */
export function offerFromStock(stock, content: Uint8Array, size = BigInt(content.length)) {
  const file = stock.call("file_send", 0, 0, size, null, ...withLength("from stock.bin"));
  let isDone = false;
  let hasEnded = false;

  stock.on.file_chunk_request = ({ position, length }) => {
    if (length === 0) return isDone = true;
    if (hasEnded) return;

    const piece = content.subarray(position, position + length);
    hasEnded = piece.length < length;
    stock.call("file_send_chunk", 0, file, BigInt(position), ...withLength(piece));
  };

  return { file, done: () => until("libtoxcore's file to be sent", () => isDone) };
}

/** Has libtoxcore accept the next offer of its first friend. `content` resolves when it calls the file complete. */
export async function acceptAtStock(stock, offset = 0) {
  const offer = await stock.next("file_recv");
  const pieces = [];

  stock.on.file_recv_chunk = ({ bytes }) => pieces.push(bytes);
  if (offset > 0) stock.call("file_seek", 0, offer.file, BigInt(offset));
  stock.call("file_control", 0, offer.file, Control.RESUME);

  async function content() {
    await until("libtoxcore to have the file", () => pieces.at(-1)?.length === 0);
    return concatBytes(...pieces);
  }

  return { ...offer, pieces, content };
}
