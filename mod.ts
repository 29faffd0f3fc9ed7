/**
 * Encrypted mesh networking: link devices by URI, and open streams between them.
 *
 * @module
 */

export * from "./runtime/api/exports.ts";
export type { MeshOptions } from "./runtime/mesh_options.ts";
export { openMesh } from "./runtime/open_mesh.ts";
