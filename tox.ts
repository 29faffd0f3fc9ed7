/**
 * A Tox messenger: friends, messages, files, conferences and profiles, compatible with the Tox apps.
 *
 * ```ts ignore
 * import { openTox } from "hashmesh/tox";
 *
 * const tox = await openTox({ profile: "bot.tox", public: true });
 * tox.on("request", ({ publicKey }) => tox.addFriend(publicKey));
 * tox.on("message", ({ friend, text }) => friend.send(text));
 * console.log(tox.id);
 * ```
 *
 * @module
 */

export type { ToxOptions } from "./runtime/features/tox/setup.ts";
export { openTox } from "./runtime/messenger/open_tox.ts";
export { MeshError, type MeshErrorCode } from "./src/base/errors.ts";
export type { Conference, ConferenceEvents, ConferencePeer } from "./src/tox/messenger/conference/api.ts";
export type {
  FileToSend,
  FileTransfer,
  Friend,
  IncomingFile,
  Tox,
  ToxEvents,
  ToxStatus,
} from "./src/tox/messenger/api.ts";
export { ToxProfileError, type ToxProfileErrorCode } from "./src/tox/save/reader.ts";
