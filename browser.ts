/**
 * hashmesh in a web page: the same `Mesh` and `Link`, over WebSocket, to a peer or through a router.
 *
 * @module
 */

export * from "./runtime/api/exports.ts";
export { type BrowserMeshOptions, openMesh } from "./runtime/api/open_browser_mesh.ts";
