/**
 * hashmesh in a web page: the same `Mesh` and `Link`, over WebSocket, to a peer or through a router.
 *
 * @module
 */

export { LobPacket } from "./channels/stream.ts";
export type {
  FetchOptions,
  InviteOptions,
  Link,
  LinkOptions,
  Mesh,
  Stream,
  StreamOptions,
  WaitOptions,
} from "./runtime/api/types.ts";
export { type BrowserMeshOptions, openMesh } from "./runtime/open_browser_mesh.ts";
export type { OfflineMessage } from "./src/e3x/offline_message.ts";
export { MeshError, type MeshErrorCode } from "./src/errors.ts";
export type { LinkJson } from "./src/wire/link_json.ts";
export type { Path } from "./src/wire/path.ts";
