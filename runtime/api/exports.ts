/** What the entry points for Deno and for browsers both export. */

export { LobPacket } from "../../channels/stream.ts";
export type { OfflineMessage } from "../../src/e3x/offline_message.ts";
export { MeshError, type MeshErrorCode } from "../../src/base/errors.ts";
export type { LinkJson } from "../../src/wire/link_json.ts";
export type { Path } from "../../src/wire/path.ts";
export type * from "./types.ts";
