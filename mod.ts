/**
 * Encrypted mesh networking: link devices by URI, and open streams between them.
 *
 * @module
 */

export * from "./runtime/api/exports.ts";
export type { MeshOptions } from "./runtime/endpoint/mesh_options.ts";
export { openMesh } from "./runtime/api/open_mesh.ts";
