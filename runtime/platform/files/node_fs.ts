/** Loading `node:fs` would add an eighth to start-up, so the rare work that Deno's own calls cannot do asks for it here. */
export function nodeFs(): typeof import("node:fs") {
  return process.getBuiltinModule("node:fs");
}
